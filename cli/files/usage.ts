import type { Command } from "commander";
import type { Usage } from "../../client/types/types.js";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { count, print, showPath, showSize, toJson, warn } from "../terminal/output.js";
import { otherGlobHint, withHint } from "./explain.js";
import { eachOperand } from "./operands.js";

export async function du(targets: string[], flags: ClientFlags, command: Command): Promise<void> {
  const paths = targets.length === 0 ? ["/"] : targets.map(clusterPath);
  await withConnection(command, ({ cairn, signal }) =>
    eachOperand(paths, async (path) => {
      const usage = await cairn.du(path, { signal }).catch(withHint(otherGlobHint(path)));
      if (usage.stale) warn("Stores are away, so these numbers may be out of date.");
      await print(flags.json ? toJson(usage) : describe(usage));
    }),
  );
}

function describe({ path, files, size, keptRevisions = 0, keptSize = 0 }: Usage): string {
  const kept = keptRevisions > 0 ? `  + ${showSize(keptSize)} in ${count(keptRevisions, "kept revision")}` : "";
  return `${showSize(size)}  ${count(files, "file")}${kept}  ${showPath(path)}`;
}
