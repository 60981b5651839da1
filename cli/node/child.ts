import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { abortable, deferred, ignore, sleep } from "../../core/async.js";
import { escapeControls, messageOf } from "../../core/errors.js";
import { systemClock } from "../../core/runtime.js";

const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 15_000;
/** A server that has run for this long is restarted without delay. */
const STEADY_MS = 60_000;

/**
 * Runs a program that must not outlive this process: a shell beside it waits on a pipe, and ends it if that closes
 * without a line. Signals from the terminal are left to this process, which stops its servers in order.
 */
const TETHER = `trap '' INT HUP; (read -r _ <&3 || kill $$) >/dev/null 2>&1 & exec "$@" 3<&-`;

export interface ChildSpec {
  readonly label: string;
  readonly command: readonly string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  /** How long it may take to stop before it is killed. */
  readonly stopMs: number;
  /** Called before each start. If it throws, that counts as a start that failed. */
  readonly prepare?: () => Promise<void>;
  /** Called each time that it prints its ready line. */
  readonly onReady?: () => Promise<void>;
}

export function log(label: string, line: string): void {
  process.stderr.write(`[${escapeControls(label)}] ${escapeControls(line.replaceAll("\t", "  "))}\n`);
}

/** One server of a node. It is started again whenever it ends, until it is stopped. */
export class Child {
  private readonly readiness = deferred();
  /** Resolves the first time that it prints its ready line. */
  readonly ready = this.readiness.promise;
  private readonly restarting = new AbortController();
  private readonly ended: Promise<void>;
  private running: { process: ChildProcess; isReady: boolean; owesReload: boolean } | undefined;

  constructor(private readonly spec: ChildSpec) {
    this.ended = this.keepRunning().catch(ignore);
  }

  /** One that is starting may have read its files, and would die of the signal, so it gets it once it is ready. */
  reload(): void {
    if (this.running?.isReady) this.running.process.kill("SIGHUP");
    else if (this.running) this.running.owesReload = true;
  }

  stopRestarting(): void {
    this.restarting.abort();
  }

  async stop(): Promise<void> {
    const { label, stopMs } = this.spec;
    this.stopRestarting();
    this.running?.process.kill("SIGTERM");
    await abortable(this.ended, AbortSignal.timeout(stopMs)).catch(() => {
      // Not waited for, since a process that is stuck on a dead disk outlasts even this.
      log("node", `${label} has not stopped within ${stopMs / 1000} s; killing it`);
      this.running?.process.kill("SIGKILL");
    });
  }

  private async keepRunning(): Promise<void> {
    const { signal } = this.restarting;
    for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
      const startMs = systemClock.nowMs();
      const outcome = await this.runOnce().catch(
        (error: unknown) => `cannot start: ${messageOf(error).replace(/\.$/, "")}`,
      );
      if (signal.aborted) return log("node", `${this.spec.label} has stopped`);
      if (systemClock.nowMs() - startMs >= STEADY_MS) pauseMs = FIRST_PAUSE_MS;
      log("node", `${this.spec.label} ${outcome}; trying again in ${pauseMs / 1000} s`);
      await sleep(systemClock, pauseMs, signal);
    }
  }

  /** Resolves to how it ended. */
  private async runOnce(): Promise<string> {
    const { label, command, cwd, env, prepare, onReady } = this.spec;
    await prepare?.();
    this.restarting.signal.throwIfAborted();
    const child = spawn("sh", ["-c", TETHER, "sh", ...command], {
      cwd,
      env,
      stdio: ["ignore", "pipe", "pipe", "pipe"],
    });
    const closed = new Promise<string>((resolve, reject) =>
      child
        .once("error", reject)
        .once("close", (code, signal) => resolve(signal ? `died of ${signal}` : `exited with ${code}`)),
    );
    if (child.pid === undefined) return closed;
    const running = { process: child, isReady: false, owesReload: false };
    this.running = running;
    log("node", `started ${label} as process ${child.pid}`);
    const [, output, errors, tether] = child.stdio as unknown as [null, Readable, Readable, Writable];
    tether.on("error", ignore);
    child.once("exit", () => tether.end("\n"));
    createInterface(errors).on("line", (line) => log(label, line));
    createInterface(output).on("line", (line) => {
      log(label, line);
      if (!line.startsWith("ready ")) return;
      running.isReady = true;
      if (running.owesReload) this.reload();
      void Promise.resolve(onReady?.())
        .catch((error: unknown) => log("node", messageOf(error)))
        .then(this.readiness.resolve);
    });
    return closed.finally(() => (this.running = undefined));
  }
}
