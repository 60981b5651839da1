import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { isatty } from "node:tty";
import { onAbort } from "../../core/async.js";
import { CairnError, messageOf, quote, systemCode } from "../../core/errors.js";

const PASSED_ON = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;
/** A terminal sends these to the child itself, and many programs take a second one as an order not to clean up. */
const FROM_KEYBOARD: readonly NodeJS.Signals[] = ["SIGINT", "SIGQUIT"];
/** The least that the default session timeout leaves between a lost lock and its next holder. */
const KILL_AFTER_MS = 1000;

/** Runs a program, passing signals on to it, until it ends or `stop` aborts. Resolves to its exit code or signal. */
export async function runChild(program: string, args: string[], stop: AbortSignal): Promise<number | NodeJS.Signals> {
  if (stop.aborted) return "SIGTERM";
  let child: ChildProcess | undefined;
  let killTimer: NodeJS.Timeout | undefined;
  const restoreSignals = divertSignals((signal) => {
    if (!(FROM_KEYBOARD.includes(signal) && isatty(0))) child?.kill(signal);
  });
  const release = onAbort(stop, () => {
    child?.kill("SIGTERM");
    killTimer = setTimeout(() => child?.kill("SIGKILL"), KILL_AFTER_MS);
  });
  try {
    child = spawn(program, args, { stdio: "inherit" });
    const [code, signal] = (await once(child, "exit")) as [number, NodeJS.Signals | null];
    return signal ?? code;
  } catch (cause) {
    throw new CairnError("invalid", `Cannot run ${quote(program)}: ${problemOf(cause)}.`, { cause });
  } finally {
    release();
    clearTimeout(killTimer);
    restoreSignals();
  }
}

/** The usual handlers are set aside, since they would end this process and leave the child running. */
function divertSignals(handler: (signal: NodeJS.Signals) => void): () => void {
  const usual = PASSED_ON.map((signal) => ({ signal, listeners: process.listeners(signal) }));
  for (const { signal, listeners } of usual) {
    process.on(signal, handler);
    for (const listener of listeners) process.off(signal, listener);
  }
  return () => {
    for (const { signal, listeners } of usual) {
      for (const listener of listeners) process.on(signal, listener);
      process.off(signal, handler);
    }
  };
}

function problemOf(error: unknown): string {
  const code = systemCode(error);
  if (code === "ENOENT") return "there is no such program; for a shell command, use sh -c";
  return code === "EACCES" ? "it is not an executable file" : messageOf(error);
}
