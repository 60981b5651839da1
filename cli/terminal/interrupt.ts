import { scope } from "../../core/async.js";

/** npm passes on a Ctrl-C that the terminal has already delivered, and that echo must not count as a second one. */
const ECHO_MS = 1000;

export class Interrupted extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super("Interrupted.");
  }
}

/** Aborts at the first SIGINT or SIGTERM, so that the command can clean up. A second one ends the process. */
export function untilInterrupted(): AbortSignal {
  const controller = scope();
  let firstAtMs: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      firstAtMs ??= performance.now();
      if (performance.now() - firstAtMs > ECHO_MS) dieOf(name);
      controller.abort(new Interrupted(name));
    });
  }
  return controller.signal;
}

/** Unlike `process.exit`, this does not wait for a stalled pipe, and it makes a shell leave the loop that it is in. */
export function dieOf(signal: NodeJS.Signals): void {
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
}
