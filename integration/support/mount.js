import { spawnSync } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { mkdtemp, rmdir } from "node:fs/promises";
import { constants as system, tmpdir } from "node:os";
import { join } from "node:path";
import { ServerProcess } from "./processes.js";
import { runProgram } from "./programs.js";

/** Why this machine has no FUSE. Undefined if it has. */
export function whyNoFuse() {
  try {
    accessSync("/dev/fuse", constants.R_OK | constants.W_OK);
    return undefined;
  } catch {
    return "/dev/fuse cannot be opened";
  }
}

/** Declares tests that run one after another, or else say why they do not. */
export function withFuse(test, { asRoot = false } = {}) {
  const obstacle = asRoot && process.getuid() !== 0 ? "it takes root" : whyNoFuse();
  return (title, run) =>
    obstacle === undefined ? test.serial(title, run) : test.serial.skip(`NOT RUN, because ${obstacle}: ${title}`, run);
}

/** `cairn mount`, which can be stopped in every way and started again. */
export class Mount extends ServerProcess {
  constructor(directory, flags) {
    super("mount", flags);
    this.directory = directory;
    this.operands = [directory];
  }

  at(...names) {
    return join(this.directory, ...names);
  }

  /** Runs a script in the mount, and resolves to what it printed. `args` are its $1 and so on. */
  async sh(script, ...args) {
    const words = ["-euo", "pipefail", "-c", `cd "$0"; ${script}`, this.directory, ...args];
    return (await runProgram("bash", words)).stdout;
  }

  async remove() {
    await this.kill();
    spawnSync("fusermount3", ["-uz", this.directory]);
    await rmdir(this.directory);
  }
}

/** The name has a space, which the system's list of mounts escapes. */
export async function newMount(flags) {
  return new Mount(await mkdtemp(join(tmpdir(), "cairn-test mount-")), flags);
}

/** A mount of the test file's `cairn dev`, unless the flags name another cluster. It ends with the test. */
export async function startMount(t, flags = {}, spawnOptions = {}) {
  const mount = await newMount({ nameserver: t.context.dev?.address, ...flags });
  t.teardown(async () => {
    await mount.remove();
    if (!t.passed) t.log(mount.log.slice(-3000));
    if (mount.crashes.length > 0) throw new Error(`The mount exited:\n${mount.log}`);
  });
  return mount.start({}, spawnOptions);
}

/** Two mounts for a test file that shares a dev cluster: `one`, as it comes, and `other`, which caches no names. */
export function shareMounts(test) {
  if (whyNoFuse()) return;
  test.serial.before(async ({ context }) => {
    const nameserver = context.dev.address;
    [context.one, context.other] = await Promise.all([newMount({ nameserver }), newMount({ nameserver, cache: "0s" })]);
    await Promise.all([context.one.start(), context.other.start()]);
  });
  test.afterEach.always((t) => t.passed || t.log(t.context.one.log.slice(-2000), t.context.other.log.slice(-2000)));
  test.serial.after.always(async ({ context: { one, other } }) => {
    for (const mount of [one, other]) await mount?.remove();
    for (const mount of [one, other]) if (mount?.crashes.length) throw new Error(`A mount exited:\n${mount.log}`);
  });
}

/** Resolves to the errno with which the call failed, or to "done". */
export function errnoOf(call) {
  return call.then(
    () => "done",
    // Node has no `code` for ESTALE.
    (error) => Object.keys(system.errno).find((name) => system.errno[name] === -error.errno) ?? Promise.reject(error),
  );
}
