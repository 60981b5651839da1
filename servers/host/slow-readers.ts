import { readFile } from "node:fs/promises";
import type { ServerResponse } from "node:http";
import { isIPv4, type Socket } from "node:net";

const LOOKS_PER_IDLE = 2;

/** The last reading of each of the kernel's tables, which all slow answers share. */
const readings = new Map<string, { atMs: number; queues: Promise<Map<string, string>> }>();

/**
 * Cuts an answer of which the caller has taken nothing for `idleMs`. The kernel holds megabytes of it, and asks for more only
 * once a third of those have gone. So the writes alone would make a slow reader look like one that has stopped.
 */
export function cutWhenUnread(response: ServerResponse, idleMs: number): void {
  if (response.destroyed) return;
  let [seen, unchanged] = ["", 0];
  async function look(): Promise<void> {
    const { socket } = response;
    const state = socket?.writableLength
      ? `${socket.bytesWritten} ${await unsentBytes(socket, idleMs / LOOKS_PER_IDLE / 4)}`
      : "";
    unchanged = state !== "" && state === seen ? unchanged + 1 : 0;
    seen = state;
    if (unchanged >= LOOKS_PER_IDLE) response.destroy();
  }
  const timer = setInterval(() => void look(), idleMs / LOOKS_PER_IDLE);
  response.once("close", () => clearInterval(timer));
}

/** What the kernel holds for the peer, in hexadecimal. Only Linux tells. */
async function unsentBytes(
  { localAddress = "", localPort = 0, remotePort = 0 }: Socket,
  ageMs: number,
): Promise<string> {
  const table = `/proc/self/net/tcp${isIPv4(localAddress) ? "" : "6"}`;
  const [last, atMs] = [readings.get(table), performance.now()];
  const reading = last && atMs - last.atMs < ageMs ? last : { atMs, queues: readQueues(table) };
  readings.set(table, reading);
  return (await reading.queues).get(`${localPort} ${remotePort}`) ?? "";
}

async function readQueues(table: string): Promise<Map<string, string>> {
  const text = await readFile(table, "latin1").catch(() => "");
  const queues = new Map<string, string>();
  for (const [, local = "", remote = "", queued = ""] of text.matchAll(/:(\w{4}) \w+:(\w{4}) \w\w (\w+):/g)) {
    // Two peers can have the same port. The progress of one then counts for both.
    const ports = `${parseInt(local, 16)} ${parseInt(remote, 16)}`;
    queues.set(ports, (queues.get(ports) ?? "") + queued);
  }
  return queues;
}
