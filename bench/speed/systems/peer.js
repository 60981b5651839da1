// What MooseFS and GlusterFS have in common: namespaces of their own, and a FUSE mount.
import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { makeFolders, throughFolders } from "./folder.js";

/** When the first process in these ends, the kernel removes every daemon, mount and address with it. */
export const IN_NAMESPACES = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"];

/** Neither peer accepts a loopback address. This one is reserved for benchmarks, and exists only in the namespace. */
export const HOST = "198.18.0.1";

/** Why a peer cannot run here, if it cannot. */
export function peerObstacle(programs, packages) {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const installed = (program) => folders.some((folder) => existsSync(join(folder, program)));
  if (process.getuid?.() !== 0) return "it needs root";
  if (![...programs, "ip", "unshare"].every(installed))
    return `it is not installed (on Debian: apt-get install iproute2 fuse3 ${packages.join(" ")})`;
  if (!existsSync("/dev/fuse")) return "there is no /dev/fuse";
  const [program, ...args] = IN_NAMESPACES;
  if (spawnSync(program, [...args, "true"]).status !== 0) return "network, mount and pid namespaces cannot be made";
  return undefined;
}

/** Waits for the exit and not for the end of the output, which a daemon may keep open. */
export async function run(program, ...args) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk)).unref();
  const [code] = await once(child, "exit");
  if (code !== 0) throw new Error(`${program} failed:\n${output}`);
}

export async function setUpNetwork() {
  assert.equal(process.pid, 1, "A peer runs only in namespaces of its own.");
  await run("ip", "link", "set", "lo", "up");
  await run("ip", "address", "add", `${HOST}/32`, "dev", "lo");
}

/** `mount(mountPoint)` is called now, and again for each `reconnect`. */
export async function throughMount(directory, mount) {
  const [mountPoint] = await makeFolders(directory, ["mount"]);
  const attach = async () => {
    await mount(mountPoint);
    await run("mountpoint", mountPoint);
  };
  const detach = () => run("umount", mountPoint);
  await attach();
  return { ...throughFolders([mountPoint]), mountPoint, reconnect: () => detach().then(attach), stop: detach };
}
