import type { Command } from "commander";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { destinationPath } from "../arguments/paths.js";
import { print, toJson } from "../terminal/output.js";

export async function mkdir(targets: string[], flags: ClientFlags, command: Command): Promise<void> {
  const paths = targets.map((target) => destinationPath(target));
  await withConnection(command, async ({ cairn, signal }) => {
    for (const path of paths) {
      const info = await cairn.mkdir(path, { signal });
      if (flags.json) await print(toJson(info), signal);
    }
  });
}
