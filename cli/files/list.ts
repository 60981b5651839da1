import type { Command } from "commander";
import type { ListItem } from "../../client/types/types.js";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath, clusterPattern } from "../arguments/paths.js";
import * as values from "../arguments/values.js";
import { count, print, showPath, showSize, showTime, toJson, warn } from "../terminal/output.js";

interface ListFlags extends ClientFlags {
  long?: boolean;
  partial?: boolean;
  stale?: boolean;
  startAfter?: string;
  limit?: number;
}

export async function list(glob: string | undefined, flags: ListFlags, command: Command): Promise<void> {
  const show = flags.json ? toJson : flags.long ? longLine : ({ path }: ListItem): string => showPath(path);
  const { partial, startAfter, limit } = flags;
  await withConnection(command, async ({ cairn, signal }) => {
    let stale = false;
    for await (const item of cairn.list(glob && clusterPattern(glob), {
      signal,
      partial,
      stale: flags.stale,
      startAfter,
      limit,
    })) {
      stale ||= item.stale;
      await print(show(item), signal);
    }
    if (stale && !flags.stale) warn("Stores are away, so this listing may be incomplete or out of date.");
  });
}

function longLine({ folder, size, modified, revision, path }: ListItem): string {
  const [sizeText, time, revisionText] = folder
    ? ["-", "-", "-"]
    : [showSize(size), showTime(modified), String(revision)];
  return `${sizeText.padStart(10)}  ${time.padEnd(20)}  ${revisionText.padStart(8)}  ${showPath(path)}`;
}

export async function du(target: string, flags: ClientFlags, command: Command): Promise<void> {
  const path = clusterPath(target);
  await withConnection(command, async ({ cairn, signal }) => {
    const usage = await cairn.du(path, { signal });
    if (usage.stale) warn("Stores are away, so these numbers may be out of date.");
    await print(
      flags.json ? toJson(usage) : `${showSize(usage.size)}  ${count(usage.files, "file")}  ${showPath(path)}`,
    );
  });
}
