import { scope, sleep } from "../core/async.js";
import { hasCode, messageOf } from "../core/errors.js";
import type { Clock, Runtime } from "../core/runtime.js";
import type { Oracle, OracleSession } from "./oracle.js";

export const ORACLE_RETRY_MS = 200;

/** Repeats an oracle call through lost connections, for as long as the session lasts. */
export async function retryWhileUnavailable<T>(clock: Clock, signal: AbortSignal, call: () => Promise<T>): Promise<T> {
  for (;;) {
    signal.throwIfAborted();
    try {
      return await call();
    } catch (error) {
      if (!hasCode(error, "unavailable")) throw error;
      await sleep(clock, ORACLE_RETRY_MS, signal);
    }
  }
}

/**
 * Runs `use` on one session after another, starting with `first`, until the signal aborts. Each session is closed
 * when `use` ends, and `use` is told through its signal when the session does.
 */
export async function withSessions(
  { clock, log }: Runtime,
  oracle: Oracle,
  first: OracleSession,
  signal: AbortSignal,
  use: (session: OracleSession, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  let session: OracleSession | undefined = first;
  do {
    let lifetime: AbortController | undefined;
    try {
      session ??= await oracle.connect(signal);
      lifetime = scope(signal, session.ended);
      await use(session, lifetime.signal);
    } catch (error) {
      if (!signal.aborted) log.warn({ cause: messageOf(error) }, "no session with the oracle; opening another");
    }
    lifetime?.abort();
    await session?.close();
    session = undefined;
    await sleep(clock, ORACLE_RETRY_MS, signal).catch(() => undefined);
  } while (!signal.aborted);
}
