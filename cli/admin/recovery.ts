import type { Command } from "commander";
import type { ForgetImpact } from "../../client/admin/admin.js";
import { abortable } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { withConnection } from "../arguments/connection.js";
import { type ClientFlags, connectOptionsOf, keyringFor } from "../arguments/flags.js";
import * as values from "../arguments/values.js";
import { confirm } from "../terminal/confirm.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { count, print, showKey, toJson } from "../terminal/output.js";

export async function forget(id: string, flags: ClientFlags & { yes?: boolean }, command: Command): Promise<void> {
  const { forgetStore } = await import("../../client/admin/admin.js");
  await withConnection(command, async ({ context, signal }) => {
    const impact = await forgetStore(context, id, { preview: true, signal });
    if (impact.onRoster) {
      process.stderr.write(describe(id, impact));
      if (!flags.yes && !(await abortable(confirm(`Declare the store ${id} lost? [y/N] `), signal)))
        throw new Error("Nothing was changed; answer y, or pass --yes, to go ahead.");
    }
    await forgetStore(context, id, { signal });
    const done = impact.onRoster
      ? `The store ${id} is declared lost.`
      : `The cluster no longer depends on the store ${id}, and has forgotten it.`;
    await print(flags.json ? toJson({ id, ...impact }) : done);
  });
}

function describe(id: string, { partial, unavailableFiles, unavailablePaths, stillAwaited }: ForgetImpact): string {
  const lines: string[] = [];
  if (unavailableFiles > 0) {
    lines.push(
      `${count(unavailableFiles, "file is", "files are")} on no store that is up, and will be lost or fall back to an older revision:`,
    );
    lines.push(...unavailablePaths.map((path) => `  ${showKey(path)}`));
    if (unavailableFiles > unavailablePaths.length) lines.push('  and more; "cairn admin fsck" lists them all');
  }
  if (partial)
    lines.push(
      "The leader has not seen every write, so it cannot name all that may be lost: files that only the missing stores " +
        "hold will be gone, and overwrites and deletes that only they hold will be undone.",
      "A store that was away during collection will also erase its expired copies; docs/runbook.md says how to salvage them first.",
    );
  if (lines.length === 0) lines.push(`Every file has a copy without the store ${id}, so none will be lost.`);
  if (stillAwaited.length > 0)
    lines.push(
      `Nothing is given up until ${stillAwaited.join(", ")} ${stillAwaited.length === 1 ? "is" : "are"} back or declared lost too.`,
    );
  return `${lines.join("\n")}\n`;
}

export async function recover(
  stores: string[],
  flags: ClientFlags & { force?: boolean },
  command: Command,
): Promise<void> {
  const addresses = values.storeAddresses(stores.join(","));
  const options = await connectOptionsOf(command);
  const { zookeeper, timeoutMs } = options;
  if (zookeeper === undefined) throw new CairnError("invalid", "Name the ZooKeeper to rebuild with --zookeeper.");
  const signal = untilInterrupted();
  const [{ recoverOracle }, { ZooKeeperOracle }, { GrpcTransport }, { Peers }, { credentialsOf }] = await Promise.all([
    import("../../client/admin/recovery.js"),
    import("../../oracle/zookeeper/zookeeper.js"),
    import("../../rpc/grpc-transport.js"),
    import("../../rpc/peers.js"),
    import("../../client/connection/credentials.js"),
  ]);
  const keyring = await keyringFor(command);
  const oracle = new ZooKeeperOracle({
    connectString: zookeeper,
    sessionTimeoutMs: 10_000,
    createChroot: true,
    connectTimeoutMs: timeoutMs,
    passwords: keyring?.passwordsFor("zookeeper"),
    formerPasswords: keyring?.formerPasswordsFor("zookeeper"),
  });
  const transport = new GrpcTransport(undefined, credentialsOf(options));
  const session = await oracle.connect(signal);
  try {
    const result = await recoverOracle(session, new Peers(transport), addresses, { force: flags.force, signal });
    const { clusterId, epoch, minver, maxver, missing } = result;
    const awaited = missing.length > 0 ? ` It still expects ${missing.join(", ")}.` : "";
    const summary = `Rebuilt cluster ${clusterId} with ${count(result.stores.length, "store")}: epoch ${epoch}, /minver ${minver}, /maxver ${maxver}.`;
    await print(flags.json ? toJson(result) : summary + awaited);
  } finally {
    transport.close();
    await session.close();
  }
}
