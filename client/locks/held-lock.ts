import { ignore, onAbort, scope, sleep } from "../../core/async.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import type { Claim } from "../../oracle/locks/claim.js";
import { ageMs, type Moment, momentOf } from "../../oracle/session-life.js";
import type { Lock } from "../types/types.js";

/**
 * The cluster's word that the lock is still held. It is dated from the request, the earliest that the cluster can have
 * heard from this client.
 */
export interface Confirmation {
  readonly asked: Moment;
  readonly timeoutMs: number;
}

const CONFIRMATIONS_PER_TIMEOUT = 6;
/** Timers stand still while a machine is suspended, so no one timer is trusted for longer than this. */
const LONGEST_TIMER_MS = 250;
const WITHDRAWAL_WAIT_MS = 5000;

export async function requestConfirmation(clock: Clock, claim: Claim): Promise<Confirmation> {
  const asked = momentOf(clock);
  return { asked, timeoutMs: await claim.confirm() };
}

/** How much longer the lock can be relied on. The last third of the timeout is for the holder to stop in. */
export function remainingMs(clock: Clock, { asked, timeoutMs }: Confirmation): number {
  return (timeoutMs * 2) / 3 - ageMs(clock, asked);
}

/**
 * Withdraws the claim, but waits only a few seconds for a cluster that is out of reach. The withdrawal then goes on in
 * the background.
 */
export async function withdrawPromptly(clock: Clock, claim: Claim): Promise<void> {
  const done = scope();
  void claim.withdraw().then(() => done.abort());
  await sleep(clock, WITHDRAWAL_WAIT_MS, done.signal).catch(ignore);
}

/** Keeps a granted lock, and reports its loss by this machine's clock: a holder that is cut off is told nothing. */
export function hold(clock: Clock, path: string, claim: Claim, first: Confirmation, closed: AbortSignal): Lock {
  const holding = scope(closed, claim.ended);
  const lost = scope();
  let confirmation = first;
  let releasing: Promise<void> | undefined;

  async function keepConfirming(): Promise<never> {
    for (;;) {
      await sleep(clock, confirmation.timeoutMs / CONFIRMATIONS_PER_TIMEOUT, holding.signal);
      confirmation = await requestConfirmation(clock, claim);
    }
  }

  async function watchClock(): Promise<never> {
    for (let leftMs; (leftMs = remainingMs(clock, confirmation)) > 0;)
      await sleep(clock, Math.min(leftMs, LONGEST_TIMER_MS), holding.signal);
    throw new CairnError("unavailable", "The cluster did not confirm it in time.");
  }

  const stopReporting = onAbort(holding.signal, (cause) => {
    const why = messageOf(cause).replace(/^[A-Z](?=[a-z]+ )/, (letter) => letter.toLowerCase());
    lost.abort(new CairnError("unavailable", `The lock on ${quote(path)} was lost: ${why}`, { cause }));
    // The claim may have survived, and must not block others for ever if the holder never releases it.
    const graceOver = scope(closed, claim.ended);
    void sleep(clock, confirmation.timeoutMs / 3, graceOver.signal)
      .catch(ignore)
      .then(() => (graceOver.abort(), claim.withdraw()));
  });
  Promise.race([keepConfirming(), watchClock()]).catch((error: unknown) => holding.abort(error));

  return {
    lost: lost.signal,
    release() {
      stopReporting();
      holding.abort();
      if (lost.signal.aborted) void claim.withdraw();
      else releasing ??= withdrawPromptly(clock, claim);
      return releasing ?? Promise.resolve();
    },
  };
}
