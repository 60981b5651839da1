import { isatty } from "node:tty";
import { scope } from "../../core/async.js";

/** npm passes on a Ctrl-C that the terminal has already delivered, and that echo must not count as a second one. */
const ECHO_MS = 1000;

export class Interrupted extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super("Interrupted.");
  }
}

/** Set for the servers that `cairn node` runs. */
export const UNDER_NODE = "CAIRN_UNDER_NODE";

/**
 * Aborts at the first SIGINT, SIGTERM or SIGHUP, so that the command can clean up. A second one ends the process.
 * With `reload`, SIGHUP calls that instead, unless it means that the terminal has closed.
 */
export function untilInterrupted(reload?: () => void): AbortSignal {
  const controller = scope();
  const terminals = [0, 1, 2].filter(isatty);
  let firstAtMs: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      if (name === "SIGHUP" && reload && terminals.every(isatty)) return reload();
      // Ctrl-C reaches the whole process group, and the node stops its servers in order.
      if (name === "SIGINT" && process.env[UNDER_NODE]) return;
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
