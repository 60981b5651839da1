// What FUSE does not tell about the thread that has made a call, and /proc does.
import { lstat, readdir, readFile, readlink } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { ignore } from "../../core/async.js";
import type { Cause } from "../hidden-files.js";

const MOST_DESCRIPTORS = 64;
const EXEC_MS = 200;
const CAUSES: Partial<Record<string, Partial<Record<number, Cause>>>> = {
  x64: { 82: "rename", 87: "unlink", 263: "unlink", 264: "rename", 316: "rename" },
  arm64: { 35: "unlink", 38: "rename", 276: "rename" },
};

/** Whether it has a signal that it does not block. A call that waits must then end, or not even SIGKILL would work. */
export async function isInterrupted(caller: number): Promise<boolean> {
  const status = (await readFile(`/proc/${caller}/status`, "latin1").catch(ignore)) ?? "";
  const [own = 0n, shared = 0n, blocked = 0n] = ["SigPnd", "ShdPnd", "SigBlk"].map((name) =>
    BigInt(`0x${new RegExp(`^${name}:\\s*(\\w+)`, "m").exec(status)?.[1] ?? 0}`),
  );
  return ((own | shared) & ~blocked) !== 0n;
}

/** By the number of its system call, which Linux may keep from all but root. */
export async function causeOfHiding(caller: number): Promise<Cause> {
  const call = await readFile(`/proc/${caller}/syscall`, "latin1").catch(ignore);
  return CAUSES[process.arch]?.[parseInt(call ?? "")] ?? "unknown";
}

/** Whether one of its first descriptors, such as a standard stream, can write to the file. */
export function canStillWrite(caller: number, local: string): Promise<boolean> {
  const folder = `/proc/${caller}/fd`;
  const writes = async (link: string): Promise<boolean> =>
    (await readlink(link)) === local && ((await lstat(link)).mode & 0o200) !== 0;
  async function look(): Promise<boolean> {
    for (const name of (await readdir(folder).catch(ignore)) ?? [])
      if (Number(name) < MOST_DESCRIPTORS && (await writes(`${folder}/${name}`).catch(ignore))) return true;
    return false;
  }
  // Some kernels do not answer until an exec is over, and the exec may be waiting for this close.
  return Promise.race([look(), sleep(EXEC_MS, true)]);
}
