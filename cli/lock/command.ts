import { constants } from "node:os";
import type { Command } from "commander";
import type { Cairn, Lock, LockOptions } from "../../client/types/types.js";
import { CairnError, quote } from "../../core/errors.js";
import { withConnection } from "../arguments/connection.js";
import { type ClientFlags, withClientFlags, withExample } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { reportFailure } from "../terminal/exit.js";
import { Interrupted } from "../terminal/interrupt.js";
import { print, toJson, warn } from "../terminal/output.js";

interface LockFlags extends ClientFlags {
  shared?: boolean;
  wait: boolean;
}

const QUIET_WAIT_MS = 1000;
/**
 * If one of these ends the child, this process dies of it too, so that a shell loop stops. Any other signal becomes an
 * exit code.
 */
const INTERRUPTIONS: readonly NodeJS.Signals[] = ["SIGINT", "SIGTERM", "SIGHUP"];

export function addLockCommand(program: Command): void {
  withClientFlags(
    withExample(
      program.command("lock").description("run a command while holding an advisory lock on a path"),
      "cairn lock /jobs/backup -- ./backup.sh --full",
      "cairn lock /site --shared -- sh -c 'cairn cat /site/index.html | wc -c'",
    )
      .usage("[options] <path> -- <command...>")
      .option("--shared", "let other shared holders in")
      .option("--no-wait", "exit with 5 instead of waiting for the lock"),
  )
    .argument("<path>", "the lock's name; no file need be there")
    .argument("<command...>", "a program and its arguments, run without a shell")
    .action(lock);
}

async function lock(target: string, words: string[], flags: LockFlags, command: Command): Promise<void> {
  const path = clusterPath(target);
  // Without "--", a flag that was meant for the command could be taken for one of Cairn's.
  if (!process.argv.slice(0, -words.length).includes("--"))
    throw new CairnError("invalid", 'Put "--" before the command, as in: cairn lock PATH -- COMMAND.');
  const [program, ...args] = words;
  if (!program) throw new CairnError("invalid", "The command is empty; name a program to run.");
  const shared = flags.shared ?? false;
  const report = async (event: string, fields = {}): Promise<void> => {
    if (flags.json) await print(toJson({ event, path, shared, ...fields }));
  };
  const { runChild } = await import("./child.js");

  await withConnection(command, async ({ cairn, signal }) => {
    const held = await acquire(cairn, path, { shared, signal }, flags.wait);
    held.lost.addEventListener("abort", () => reportFailure(held.lost.reason));
    const ending = await report("acquired")
      .then(() => (signal.throwIfAborted(), runChild(program, args, held.lost)))
      .finally(() => held.release());
    const exitCode = typeof ending === "number" ? ending : 128 + constants.signals[ending];
    await report(held.lost.aborted ? "lost" : "released", { exitCode });
    if (held.lost.aborted) return;
    if (typeof ending === "string" && INTERRUPTIONS.includes(ending)) throw new Interrupted(ending);
    process.exitCode = exitCode;
  });
}

async function acquire(cairn: Cairn, path: string, options: LockOptions, wait: boolean): Promise<Lock> {
  const notice = setTimeout(() => {
    if (process.stderr.isTTY) warn(`Waiting for the lock on ${quote(path)}.`);
  }, QUIET_WAIT_MS);
  const held = await (wait ? cairn.lock(path, options) : cairn.tryLock(path, options)).finally(() =>
    clearTimeout(notice),
  );
  if (held) return held;
  throw new CairnError("condition_failed", `The lock on ${quote(path)} is taken; try later, or drop --no-wait.`);
}
