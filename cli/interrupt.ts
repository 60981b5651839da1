import { constants } from "node:os";
import { scope } from "../core/async.js";

/** npm passes on a Ctrl-C that the terminal has already delivered, and that echo must not count as a second one. */
const ECHO_MS = 1000;

export class Interrupted extends Error {
  constructor(readonly exitCode: number) {
    super("Interrupted.");
  }
}

/** Aborts at the first SIGINT or SIGTERM, so that the command can clean up. A second one ends the process. */
export function untilInterrupted(): AbortSignal {
  const controller = scope();
  let firstAtMs: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      const exitCode = 128 + constants.signals[name];
      firstAtMs ??= performance.now();
      if (performance.now() - firstAtMs > ECHO_MS) process.exit(exitCode);
      controller.abort(new Interrupted(exitCode));
    });
  }
  return controller.signal;
}
