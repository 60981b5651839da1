import { setTimeout as sleep } from "node:timers/promises";

const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 100;

/** Polls until `check` returns something truthy without throwing, and returns that. */
export async function eventually(check, { timeoutMs = 30_000, what = String(check) } = {}) {
  const timedOut = Symbol("timed out");
  let timer;
  // Raced against each check, so that one that hangs fails here too, under its own name.
  const deadline = new Promise((resolve) => (timer = setTimeout(resolve, timeoutMs, timedOut)));
  let lastError;
  try {
    for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
      try {
        const result = await Promise.race([check(), deadline]);
        if (result === timedOut) break;
        if (result) return result;
      } catch (error) {
        lastError = error;
      }
      if ((await Promise.race([sleep(pauseMs), deadline])) === timedOut) break;
    }
  } finally {
    clearTimeout(timer);
  }
  const detail = lastError === undefined ? "" : `; last error: ${lastError?.message ?? lastError}`;
  throw new Error(`Timed out after ${timeoutMs} ms waiting for ${what}${detail}`, { cause: lastError });
}
