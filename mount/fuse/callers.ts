// What FUSE does not tell about the thread that has made a call, and /proc does.
import { readFile, readdir, readlink } from "node:fs/promises";
import { ignore } from "../../core/async.js";

const MOST_DESCRIPTORS = 64;
const UNLINK_CALLS: Partial<Record<string, number[]>> = { x64: [87, 263], arm64: [35] };

/** Whether it has a signal that it does not block. A call that waits must then end, or not even SIGKILL would work. */
export async function isInterrupted(caller: number): Promise<boolean> {
  const status = (await readFile(`/proc/${caller}/status`, "latin1").catch(ignore)) ?? "";
  const [own = 0n, shared = 0n, blocked = 0n] = ["SigPnd", "ShdPnd", "SigBlk"].map((name) =>
    BigInt(`0x${new RegExp(`^${name}:\\s*(\\w+)`, "m").exec(status)?.[1] ?? 0}`),
  );
  return ((own | shared) & ~blocked) !== 0n;
}

/** Whether it is known to be in unlink. Linux may keep that from all but root. */
export async function isUnlinking(caller: number): Promise<boolean> {
  const call = await readFile(`/proc/${caller}/syscall`, "latin1").catch(ignore);
  return UNLINK_CALLS[process.arch]?.includes(parseInt(call ?? "")) ?? false;
}

/** Whether it has put the file in the place of a standard stream, or another of its first descriptors. */
export async function hasOpen(caller: number, local: string): Promise<boolean> {
  const folder = `/proc/${caller}/fd`;
  const descriptors = ((await readdir(folder).catch(ignore)) ?? []).filter((name) => Number(name) < MOST_DESCRIPTORS);
  const targets = await Promise.all(descriptors.map((name) => readlink(`${folder}/${name}`).catch(ignore)));
  return targets.includes(local);
}
