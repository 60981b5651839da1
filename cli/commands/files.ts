import { basename } from "node:path";
import type { Command } from "commander";
import type { FileInfo, ListItem } from "../../client/types.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { withConnection } from "../connection.js";
import { reportFailure } from "../exit.js";
import { type ClientFlags, withClientFlags, withExample } from "../flags.js";
import { isFolder, refuseNameClash } from "../folders.js";
import { openLocal, saveLocal } from "../local-files.js";
import { print, showPath, showSize, showTime, table, toJson, warn } from "../output.js";
import * as values from "../values.js";

export function addFileCommands(program: Command): void {
  const add = (name: string, description: string, ...examples: string[]): Command =>
    withExample(program.command(name).description(description), ...examples);

  withClientFlags(
    add(
      "create",
      "store a local file, replacing any at that path",
      "cairn create notes.txt /docs/notes.txt",
      "tar -c src | cairn create - /backups/src.tar",
    ),
  )
    .alias("put")
    .argument("<local>", 'a file, or "-" for standard input')
    .argument("<path>", 'where to store it; after a final "/" the local name is added')
    .action(create);

  withClientFlags(
    add("read", "fetch a file", "cairn read /docs/notes.txt notes.txt", "cairn cat /backups/src.tar | tar -x")
      .option("--offset <size>", "start at this byte", values.size)
      .option("--length <size>", "read at most this many bytes", values.size),
  )
    .aliases(["get", "cat"])
    .argument("<path>")
    .argument("[local]", 'a file, a folder, or "-" for standard output', "-")
    .action(read);

  withClientFlags(add("delete", "delete files", "cairn delete /docs/notes.txt"))
    .alias("rm")
    .argument("<path...>")
    .action(remove);

  withClientFlags(
    add(
      "list",
      "list everything, a folder's children, or the matches of a glob",
      "cairn list /docs",
      "cairn list -l '/**/*.{jpg,png}'",
    )
      .option("-l, --long", "show size, modification time and revision")
      .option("--partial", "list what is in sight even while too many stores are away"),
  )
    .alias("ls")
    .argument("[glob]")
    .action(list);

  withClientFlags(add("stat", "show a file's size, revision and replicas", "cairn stat /docs/notes.txt"))
    .argument("<path>")
    .action(stat);
}

async function create(local: string, target: string, flags: ClientFlags, command: Command): Promise<void> {
  if (target.endsWith("/") && local === "-")
    throw new CairnError("invalid", `${quote(target)} names a folder; add a name for the file.`);
  const path = values.clusterPath(target.endsWith("/") ? target + basename(local) : target);
  const source = await openLocal(local);
  try {
    await withConnection(command, async ({ cairn, signal }) => {
      await refuseNameClash(cairn, path, signal);
      const info = await cairn.create(path, source.data, { signal, sizeHint: source.size });
      if (flags.json) await print(toJson(info));
    });
  } finally {
    await source.close();
  }
}

async function read(
  target: string,
  local: string,
  flags: ClientFlags & { offset?: number; length?: number },
  command: Command,
): Promise<void> {
  const path = values.clusterPath(target);
  await withConnection(command, async ({ cairn, signal }) => {
    const stream = await cairn
      .read(path, { signal, offset: flags.offset, length: flags.length })
      .catch(async (error: unknown) => {
        if (hasCode(error, "not_found") && (await isFolder(cairn, path, signal)))
          throw new CairnError("not_found", `${quote(path)} is a folder; name a file in it.`);
        throw error;
      });
    warnIfStale(stream.info);
    const saved = await saveLocal(local, path, stream, signal).finally(() => stream.destroy());
    if (flags.json && local !== "-") await print(toJson({ ...stream.info, local: saved }));
  });
}

async function remove(targets: string[], flags: ClientFlags, command: Command): Promise<void> {
  const paths = targets.map(values.clusterPath);
  await withConnection(command, async ({ cairn, signal }) => {
    for (const path of paths) {
      try {
        await cairn.delete(path, { signal });
        if (flags.json) await print(toJson({ path, deleted: true }), signal);
      } catch (error) {
        if (!hasCode(error, "not_found")) throw error;
        reportFailure(error);
      }
    }
  });
}

async function list(
  glob: string | undefined,
  flags: ClientFlags & { long?: boolean; partial?: boolean },
  command: Command,
): Promise<void> {
  const show = flags.json ? toJson : flags.long ? longLine : ({ path }: ListItem): string => showPath(path);
  await withConnection(command, async ({ cairn, signal }) => {
    let stale = false;
    for await (const item of cairn.list(glob && values.withLeadingSlash(glob), { signal, partial: flags.partial })) {
      stale ||= item.stale;
      await print(show(item), signal);
    }
    if (stale) warn("Stores are away, so this listing may be incomplete or out of date.");
  });
}

function longLine({ folder, size, modified, revision, path }: ListItem): string {
  const [sizeText, time, revisionText] = folder
    ? ["-", "-", "-"]
    : [showSize(size), showTime(modified), String(revision)];
  return `${sizeText.padStart(10)}  ${time.padEnd(20)}  ${revisionText.padStart(8)}  ${showPath(path)}`;
}

async function stat(target: string, flags: ClientFlags, command: Command): Promise<void> {
  const path = values.clusterPath(target);
  await withConnection(command, async ({ cairn, signal }) => {
    const info = await cairn.stat(path, { signal });
    warnIfStale(info);
    const rows = [
      ["path", showPath(info.path)],
      ["size", info.size < 1024 ? showSize(info.size) : `${showSize(info.size)} (${info.size} bytes)`],
      ["modified", showTime(info.modified)],
      ["revision", info.revision],
      ["version", info.version],
      ["crc32", info.checksum.toString(16).padStart(8, "0")],
      ["replicas", info.replicas.join(", ")],
    ];
    await print(flags.json ? toJson(info) : table(rows));
  });
}

function warnIfStale({ stale, path }: FileInfo): void {
  if (stale) warn(`Stores are away, so ${quote(path)} may have a newer revision than this one.`);
}
