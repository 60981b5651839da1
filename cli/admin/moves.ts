import type { Command } from "commander";
import type { DrainProgress, RebalanceStatus } from "../../client/admin/admin.js";
import { sleep } from "../../core/async.js";
import { escapeControls } from "../../core/errors.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { count, print, showSize, toJson } from "../terminal/output.js";

const FIRST_POLL_MS = 250;
const LAST_POLL_MS = 2000;

export async function rebalance(flags: ClientFlags & { wait?: boolean }, command: Command): Promise<void> {
  const { clusterStatus } = await import("../../client/admin/admin.js");
  await withConnection(command, async ({ context, signal }) => {
    const ask = async (): Promise<RebalanceStatus> => (await clusterStatus(context, signal)).rebalance;
    const show = flags.json ? toJson : (status: RebalanceStatus) => `Copies are ${describeBalance(status)}.`;
    await follow(await ask(), ask, show, ({ balanced }) => balanced || !flags.wait, { context, signal });
  });
}

/** The rest of a sentence that begins "Copies are". */
export function describeBalance(status: RebalanceStatus): string {
  const { balanced, bytesToMove, bytesMoved, movesUnderWay, movesMade, poorlySpread, blocker } = status;
  const parts = [
    balanced ? "balanced" : "not balanced",
    bytesToMove > 0 && `about ${showSize(bytesToMove)} to move`,
    poorlySpread > 0 && `${count(poorlySpread, "entry", "entries")} in too few zones`,
    movesUnderWay > 0 && `${count(movesUnderWay, "move")} under way`,
    movesMade > 0 && `${showSize(bytesMoved)} moved in ${count(movesMade, "move")}`,
    blocker !== undefined && `waiting: ${escapeControls(blocker)}`,
  ];
  return parts.filter(Boolean).join("; ");
}

export async function drain(id: string, flags: ClientFlags & { cancel?: boolean }, command: Command): Promise<void> {
  const { drainStore } = await import("../../client/admin/admin.js");
  await withConnection(command, async ({ context, signal }) => {
    const first = await drainStore(context, id, { cancel: flags.cancel, signal });
    // Asking to drain again would undo a cancellation from elsewhere.
    const ask = (): Promise<DrainProgress> => drainStore(context, id, { watch: true, signal });
    const show = (progress: DrainProgress): string =>
      flags.json ? toJson({ id, ...progress }) : describeDrain(id, progress);
    const last = await follow(first, ask, show, ({ state }) => state !== "draining", { context, signal });
    if (!flags.cancel && last.state !== "drained") throw new Error(`The drain of the store ${id} was cancelled.`);
  });
}

function describeDrain(id: string, { state, entriesLeft, bytesLeft, blocker }: DrainProgress): string {
  if (state === "drained") return `The store ${id} is drained and off the roster; it can be stopped.`;
  if (state !== "draining") return `The store ${id} is not being drained.`;
  const left = entriesLeft > 0 ? `; ${count(entriesLeft, "entry", "entries")} and ${showSize(bytesLeft)} left` : "";
  return `Draining ${id}${left}${blocker === undefined ? "" : `; waiting: ${escapeControls(blocker)}`}.`;
}

/** Prints each answer that reads differently from the one before, and resolves to the last. */
async function follow<T>(
  first: T,
  ask: () => Promise<T>,
  show: (answer: T) => string,
  isLast: (answer: T) => boolean,
  { context, signal }: Pick<Connection, "context" | "signal">,
): Promise<T> {
  let shown: string | undefined;
  for (let answer = first, pollMs = FIRST_POLL_MS; ; answer = await ask()) {
    const line = show(answer);
    if (line !== shown) await print((shown = line), signal);
    if (isLast(answer)) return answer;
    await sleep(context.runtime.clock, pollMs, signal);
    pollMs = Math.min(1.25 * pollMs, LAST_POLL_MS);
  }
}
