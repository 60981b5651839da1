import type { Command } from "commander";
import type { Finding } from "../../client/admin/admin.js";
import { CairnError, escapeControls, messageOf } from "../../core/errors.js";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { reportFailure } from "../terminal/exit.js";
import { count, print, showKey, showPath, showSize, toJson } from "../terminal/output.js";

export async function fsck(flags: ClientFlags, command: Command): Promise<void> {
  const { findProblems } = await import("../../client/admin/admin.js");
  await withConnection(command, async ({ context, signal }) => {
    let problems = 0;
    for await (const finding of findProblems(context, signal)) {
      problems++;
      await print(flags.json ? toJson(finding) : describe(finding));
    }
    if (problems > 0)
      throw new Error(`Found ${count(problems, "problem")}; docs/runbook.md says what to do about those that remain.`);
    if (!flags.json) await print("Every file and tombstone has all of its copies, and none is known to be damaged.");
  });
}

function describe({ problem, path, tombstone, soundCopies = 0, detail }: Finding): string {
  const kind = problem.replace("under_", "under-").replace("_", " ").padEnd(17);
  if (path === undefined) return `${kind} ${detail}`;
  return `${kind} ${detail === undefined ? showPath(path) : escapeControls(detail)} (${tombstone ? "tombstone, " : ""}${count(soundCopies, "sound copy", "sound copies")})`;
}

export async function scrub(flags: ClientFlags, command: Command): Promise<void> {
  const [{ clusterStatus }, { DirectStore }] = await Promise.all([
    import("../../client/admin/admin.js"),
    import("../../client/admin/direct-store.js"),
  ]);
  await withConnection(command, async ({ context, signal }) => {
    const stores = (await clusterStatus(context, signal)).stores.filter(({ state }) =>
      ["up", "registering", "stopped", "away"].includes(state),
    );
    const scrubOne = async ({ id, address, state }: (typeof stores)[number]): Promise<void> => {
      try {
        if (state === "away") throw new Error("It is away.");
        const found = await new DirectStore(context.peers, address, signal).scrub();
        if (flags.json) return await print(toJson({ id, address, ...found }));
        const outcome =
          found.damaged.length === 0
            ? "all sound"
            : `${found.damaged.length} damaged, to be repaired from other copies`;
        const lines = found.damaged.map((path) => `\n  damaged ${showKey(path)}`).join("");
        await print(`${address}: ${count(found.files, "file")}, ${showSize(found.bytes)}, ${outcome}${lines}`);
      } catch (error) {
        signal.throwIfAborted();
        reportFailure(new CairnError("unavailable", `The store ${id} was not fully scrubbed: ${messageOf(error)}`));
      }
    };
    await Promise.all(stores.map(scrubOne));
  });
}
