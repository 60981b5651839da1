import { stat } from "node:fs/promises";
import { basename, resolve } from "node:path";
import type { Command } from "commander";
import { refuseNameClash } from "../../client/folders/clashes.js";
import { ignore } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { withConnection } from "../arguments/connection.js";
import { openLocal } from "../arguments/local-files.js";
import { clusterPath } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { print, toJson } from "../terminal/output.js";
import { withProgress } from "../terminal/progress.js";
import { reported, summarize } from "../terminal/report.js";
import { type FileFlags, refuseSingleFileFlags, writeOptionsOf } from "./file-flags.js";

export async function create(local: string, target: string, flags: FileFlags, command: Command): Promise<void> {
  const path = destinationOf(local, target);
  if (local === "-" || !(await stat(local).catch(ignore))?.isDirectory())
    return send("create", local, path, flags, command);
  if (!flags.recursive) throw new CairnError("invalid", `${quote(local)} is a folder; add -r to store all of it.`);
  refuseSingleFileFlags(flags, local);
  await withConnection(command, async ({ cairn, signal }) => {
    summarize("upload", await reported(flags, signal, (options) => cairn.uploadFolder(local, path, options)), flags);
  });
}

export function append(local: string, target: string, flags: FileFlags, command: Command): Promise<void> {
  return send("append", local, destinationOf(local, target), flags, command);
}

function destinationOf(local: string, target: string): string {
  if (!target.endsWith("/")) return clusterPath(target);
  if (local === "-") throw new CairnError("invalid", `${quote(target)} names a folder; add a name for the file.`);
  return clusterPath(target + basename(resolve(local)));
}

async function send(
  call: "create" | "append",
  local: string,
  path: string,
  flags: FileFlags,
  command: Command,
): Promise<void> {
  const source = await openLocal(local);
  const { offset } = flags;
  // An append or a write at an offset does not take the local file's time or executable bit.
  const attributes = call === "create" && offset === undefined ? source.attributes : undefined;
  const typed = local === "-" && process.stdin.isTTY;
  try {
    await withConnection(command, async ({ cairn, signal }) => {
      await refuseNameClash(cairn, path, signal);
      const options = { ...writeOptionsOf(flags), ...attributes, offset, signal, sizeHint: source.size };
      const info = await withProgress((show) => {
        const onProgress = typed ? ignore : (bytes: number): void => show({ bytes, totalBytes: source.size ?? 0 });
        onProgress(0);
        return cairn[call](path, source.data, { ...options, onProgress });
      });
      if (flags.json) await print(toJson(info));
    });
  } finally {
    await source.close();
  }
}
