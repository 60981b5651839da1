import { Argument, type Command } from "commander";
import type { DirectStore } from "../../client/admin/direct-store.js";
import { abortable } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { describeKey, isHidden } from "../../core/hidden.js";
import { MAX_VERSION } from "../../core/limits.js";
import { connectOptionsOf, withClientFlags, withExample } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { print, showKey, table, toJson } from "../terminal/output.js";

interface StoreActionFlags {
  json?: boolean;
  timeout?: number;
  revision?: bigint;
  chain?: string[];
}

interface StoreAction {
  /** The operands, as the help shows them. Those in brackets may be left out. */
  readonly usage: string;
  readonly description: string;
  readonly run: (store: DirectStore, operands: string[], flags: StoreActionFlags, signal: AbortSignal) => Promise<void>;
}

const ACTIONS: Record<string, StoreAction> = {
  list: {
    usage: "",
    description: "list its files and tombstones",
    async run(store, _, flags, signal) {
      for await (const entry of store.list()) await abortable(printEntry(entry, flags), signal);
    },
  },
  read: {
    usage: "PATH [LOCAL]",
    description: "fetch its copy of a file",
    async run(store, [path = "", local], _, signal) {
      const entry = await store.entry(clusterPath(path));
      const { saveLocal } = await import("../arguments/local-files.js");
      await saveLocal(local, entry.path, store.read(entry), signal);
    },
  },
  create: {
    usage: "LOCAL PATH",
    description: "store a file on it",
    async run(store, [local = "", path = ""], flags) {
      const { openLocal } = await import("../arguments/local-files.js");
      const source = await openLocal(local);
      const data = typeof source.data === "function" ? source.data() : source.data;
      await printEntry(
        await store.create(clusterPath(path), data, flags.revision, flags.chain).finally(() => source.close()),
        flags,
      );
    },
  },
  delete: {
    usage: "PATH",
    description: "record a tombstone on it",
    run: async (store, [path = ""], flags) => printEntry(await store.delete(clusterPath(path), flags.revision), flags),
  },
  copy: {
    usage: "PATH FROM",
    description: "have it fetch a path from the store at FROM, a HOST:PORT",
    run: async (store, [path = "", from = ""], flags) =>
      printEntry(await store.copy(clusterPath(path), values.storeAddress(from)), flags),
  },
  bump: {
    usage: "PATH [VERSION]",
    description: "raise an entry's version, at most to the store's seal",
    async run(store, [path = "", version], flags) {
      await printEntry(
        await store.bump(
          clusterPath(path),
          version === undefined ? MAX_VERSION : values.version(version),
          flags.revision,
        ),
        flags,
      );
    },
  },
  stats: {
    usage: "",
    description: "show its identity, counts and space",
    async run(store, _, flags) {
      const stats = await store.stats();
      const rows = Object.entries({ ...stats, keptBytes: stats.keptBytes || undefined }).flatMap(([name, value]) =>
        value === undefined ? [] : [[name, String(value)]],
      );
      await print(flags.json ? toJson(stats) : table(rows));
    },
  },
};

export function addFileStoreCommand(admin: Command): void {
  const actions = table(
    Object.entries(ACTIONS).map(([name, { usage, description }]) => [`  ${name} ${usage}`, description]),
  );
  const command = admin
    .command("filestore")
    .description("speak to one store directly, with or without a leader")
    .argument("<address>", "the store's HOST:PORT", values.storeAddress)
    .addArgument(new Argument("<action>").choices(Object.keys(ACTIONS)))
    .argument("[operands...]")
    .option(
      "--revision <n>",
      "the revision to write (default: a fresh one from the leader), or to bump",
      values.version,
    )
    .option("--chain <stores>", "create: further stores to pass the file to", values.storeAddresses)
    .addHelpText("after", `\nActions:\n${actions}`)
    .action(run);
  withExample(withClientFlags(command), "cairn admin filestore 127.0.0.1:7401 list");
}

async function run(
  address: string,
  action: string,
  operands: string[],
  flags: StoreActionFlags,
  command: Command,
): Promise<void> {
  const storeAction = ACTIONS[action] as StoreAction;
  const names = storeAction.usage.split(" ").filter(Boolean);
  if (operands.length > names.length || operands.length < names.filter((name) => !name.startsWith("[")).length)
    throw new CairnError(
      "invalid",
      `Write it as: cairn admin filestore HOST:PORT ${`${action} ${storeAction.usage}`.trim()}`,
    );
  const signal = untilInterrupted();
  const [{ DirectStore }, { GrpcTransport }, { Peers }, { DEFAULT_LINK_TIMEOUT_MS }, { credentialsOf }] =
    await Promise.all([
      import("../../client/admin/direct-store.js"),
      import("../../rpc/grpc-transport.js"),
      import("../../rpc/peers.js"),
      import("../../rpc/grpc-options.js"),
      import("../../client/connection/credentials.js"),
    ]);
  const options = await connectOptionsOf(command, "server");
  const transport = new GrpcTransport(
    options.timeoutMs && Math.min(options.timeoutMs, DEFAULT_LINK_TIMEOUT_MS),
    credentialsOf(options),
  );
  try {
    await storeAction.run(new DirectStore(new Peers(transport), address, signal), operands, flags, signal);
  } finally {
    transport.close();
  }
}

function printEntry(entry: Entry & { damaged?: boolean }, { json }: StoreActionFlags): Promise<void> {
  const { path, revision, version, tombstone, size, checksum, modifiedMs, damaged = false } = entry;
  const detail = isHidden(path) ? describeKey(path) : undefined;
  if (json)
    return print(
      toJson({ path, revision, version, tombstone, size, checksum, modified: new Date(modifiedMs), damaged, detail }),
    );
  const kind = tombstone ? "tombstone" : damaged ? "damaged" : "file";
  return print(
    `${kind.padEnd(9)}  revision ${String(revision).padEnd(8)}  version ${String(version).padEnd(8)}  ${String(size).padStart(12)} B  ${showKey(path)}`,
  );
}
