import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdir, open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { KiB } from "./data.js";

const IS_ROOT = process.getuid() === 0;
const UNSHARE = IS_ROOT ? ["--mount"] : ["--mount", "--map-root-user"];
const ENTER = IS_ROOT ? ["--mount"] : ["--mount", "--user", "--preserve-credentials"];

/** Why this machine does not let the tests mount a file system. Undefined if it does. */
export function whyNoMounts() {
  const { status, error, stderr } = spawnSync("unshare", [...UNSHARE, "mount", "-t", "tmpfs", "tmpfs", tmpdir()]);
  return status === 0 ? undefined : (error?.message ?? String(stderr).trim().split("\n")[0]);
}

/** A tmpfs on each directory, in a private mount namespace, so that none can outlive the test's processes. */
export async function mountSmallDisks(t, directories, sizeBytes) {
  for (const directory of directories) await mkdir(directory);
  const script = `for dir; do mount -t tmpfs -o size=${sizeBytes} tmpfs "$dir" || exit; done; echo mounted; read -r line`;
  const holder = spawn("unshare", [...UNSHARE, "sh", "-c", script, "sh", ...directories], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  t.teardown(() => holder.kill("SIGKILL"));
  await Promise.race([once(holder.stdout, "data"), once(holder, "exit")]);
  if (holder.exitCode !== null) throw new Error("The small disks could not be mounted.");
  return {
    /** Runs a program where the disks are mounted. */
    launcher: ["nsenter", `--target=${holder.pid}`, ...ENTER, "--"],
    /** How this process reaches a path on them. */
    reach: (path) => `/proc/${holder.pid}/root${path}`,
  };
}

/** Appends to the file until its disk has not a byte left. */
export async function fillToTheBrim(file) {
  const handle = await open(file, "a");
  try {
    for (const bytes of [Buffer.alloc(1024 * KiB), Buffer.alloc(1)])
      try {
        for (;;) await handle.write(bytes);
      } catch (error) {
        if (error.code !== "ENOSPC") throw error;
      }
  } finally {
    await handle.close();
  }
}
