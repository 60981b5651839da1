import type { Command } from "commander";
import { fileAt } from "../../client/folders/lookup.js";
import { counting } from "../../client/local/save.js";
import { CairnError, quote } from "../../core/errors.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import { placeIn, saveLocal } from "../arguments/local-files.js";
import { clusterPath } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { print, toJson } from "../terminal/output.js";
import { withProgress } from "../terminal/progress.js";
import { reported, summarize } from "../terminal/report.js";
import { explainingFolder, warnIfStale } from "./explain.js";
import { type FileFlags, refuseSingleFileFlags } from "./file-flags.js";

export async function read(target: string, local: string, flags: FileFlags, command: Command): Promise<void> {
  const path = clusterPath(target);
  if (local === "") throw new CairnError("invalid", "The local path is empty; name a file.");
  await withConnection(command, async (connection) => {
    const folder =
      flags.recursive && (path.endsWith("/") || !(await fileAt(connection.cairn, path, connection.signal)));
    await (folder ? readFolder : readFile)(connection, path, local, flags);
  });
}

async function readFile(connection: Connection, path: string, local: string, flags: FileFlags): Promise<void> {
  const { cairn, signal } = connection;
  const { offset, length } = flags;
  const opening = cairn.read(path, { signal, offset, length });
  const stream = await explainingFolder(connection, path, opening, "name a file in it, or add -r");
  const { info } = stream;
  warnIfStale(info);
  const totalBytes = Math.min(Math.max(info.size - (offset ?? 0), 0), length ?? Infinity);
  const saved = await withProgress((show) => {
    const onScreen = local === "-" && process.stdout.isTTY;
    const chunks = onScreen ? stream : counting(stream, (bytes) => show({ bytes, totalBytes }));
    return saveLocal(local, path, chunks, signal, totalBytes === info.size ? info : undefined);
  }).finally(() => stream.destroy());
  if (flags.json && local !== "-") await print(toJson({ ...info, local: saved }));
}

async function readFolder({ cairn, signal }: Connection, path: string, local: string, flags: FileFlags): Promise<void> {
  if (local === "-")
    throw new CairnError("invalid", `The folder ${quote(path)} cannot go to standard output; name a local folder.`);
  refuseSingleFileFlags(flags, path);
  const root = local.endsWith("/") && path !== "/" ? await placeIn(local, path.replace(/\/$/, "")) : local;
  summarize("download", await reported(flags, signal, (options) => cairn.downloadFolder(path, root, options)), flags);
}
