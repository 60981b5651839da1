import type { Command } from "commander";
import { withConnection } from "../connection.js";
import type { ClientFlags } from "../flags.js";
import { print, toJson } from "../output.js";
import * as values from "../values.js";

export async function mkdir(targets: string[], flags: ClientFlags, command: Command): Promise<void> {
  const paths = targets.map(values.clusterPath);
  await withConnection(command, async ({ cairn, signal }) => {
    for (const path of paths) {
      const info = await cairn.mkdir(path, { signal });
      if (flags.json) await print(toJson(info), signal);
    }
  });
}
