import type { Command } from "commander";
import { refuseNameClash } from "../../client/folders/clashes.js";
import { fileAt, isFolder, nothingAt } from "../../client/folders/lookup.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { withConnection } from "../arguments/connection.js";
import { clusterPath } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { reportChange, reported, summarize } from "../terminal/report.js";
import { type FileFlags, refuseSingleFileFlags, writeOptionsOf } from "./file-flags.js";

export function copy(from: string, to: string, flags: FileFlags, command: Command): Promise<void> {
  return relocate("copy", from, to, flags, command);
}

export function move(from: string, to: string, flags: FileFlags, command: Command): Promise<void> {
  return relocate("move", from, to, { ...flags, recursive: true }, command);
}

async function relocate(
  action: "copy" | "move",
  source: string,
  target: string,
  flags: FileFlags,
  command: Command,
): Promise<void> {
  const from = clusterPath(source);
  // Unlike with cp, only a final "/" means "into". Otherwise a second run would nest a folder inside the one that the
  // first made.
  const path = clusterPath(target.endsWith("/") ? target + lastNameOf(from) : target);
  await withConnection(command, async ({ cairn, signal }) => {
    const file = from.endsWith("/") ? undefined : await fileAt(cairn, from, signal);
    if (!file && (await isFolder(cairn, from, signal))) {
      if (!flags.recursive) throw new CairnError("invalid", `${quote(from)} is a folder; add -r to copy all of it.`);
      refuseSingleFileFlags(flags, from);
      const summary = await reported(flags, signal, (options) => cairn[`${action}Folder`](from, path, options));
      return summarize(action, summary, flags);
    }
    // The lookups above accept a partial view, so only a stat can tell a missing source from an unavailable one.
    if (!file)
      await cairn.stat(from, { signal }).catch((error: unknown) => {
        throw hasCode(error, "not_found") ? nothingAt(from) : error;
      });
    await refuseNameClash(cairn, path, signal);
    const info = await cairn[action](from, path, { ...writeOptionsOf(flags), signal });
    reportChange({ action, from, path, size: info.size, info }, flags);
  });
}

function lastNameOf(path: string): string {
  return path.replace(/\/$/, "").split("/").at(-1) ?? "";
}
