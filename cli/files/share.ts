import type { Command } from "commander";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { print, showTime, toJson, warn } from "../terminal/output.js";

interface ShareFlags extends ClientFlags {
  expires?: Date;
  revision?: bigint;
}

/** The nameserver counts from when it is asked, and by its own clock. */
const SLACK_MS = 60_000;

export async function share(target: string, { expires, revision, json }: ShareFlags, command: Command): Promise<void> {
  const path = clusterPath(target);
  await withConnection(command, async ({ cairn, signal }) => {
    const link = await cairn.share(path, { expires, revision, signal });
    if (expires && link.expires.getTime() < expires.getTime() - SLACK_MS)
      warn(`The link ends with your token, at ${showTime(link.expires)}.`);
    await print(json ? toJson({ path, ...link }) : link.url);
  });
}
