import type { Command } from "commander";
import { CairnError, quote } from "../../core/errors.js";
import { refuseOverriddenProfile } from "../arguments/connect-options.js";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { otherGlobHint, withHint } from "../files/explain.js";
import { count, print, showSize, toJson, warn } from "../terminal/output.js";
import { type ConsentFlags, requireConsent } from "./consent.js";
import { lossesOfPurge } from "./losses.js";

interface PurgeFlags extends ClientFlags, ConsentFlags {
  recursive?: boolean;
}

export async function purge(target: string, flags: PurgeFlags, command: Command): Promise<void> {
  const path = clusterPath(target);
  const { recursive } = flags;
  refuseOverriddenProfile(command);
  await withConnection(command, async ({ cairn, signal }) => {
    const all = await cairn.history(path, { signal }).catch(withHint(otherGlobHint(path)));
    const items = recursive ? all : all.filter((item) => item.path === path);
    if (!recursive && (items.length === 0 || path.endsWith("/")))
      throw new CairnError("invalid", `${quote(path)} is a folder; add -r to purge the history of all that is in it.`);
    await requireConsent(flags, signal, () => lossesOfPurge(path, items));
    const purged = await cairn.purge(path, { signal, recursive });
    const { revisions, size, deletes } = purged;
    const line = `${count(revisions, "revision")} (${showSize(size)}) and ${count(deletes, "delete")} purged`;
    await print(flags.json ? toJson({ path, ...purged }) : line);
    if (purged.locked) warn(`S3's object lock keeps ${count(purged.locked, "revision")}, which no purge can remove.`);
    if (items.length < all.length) warn(`${quote(path)} also names a folder, whose history stays; -r purges that too.`);
  });
}
