import { readFile } from "node:fs/promises";
import type { ServerResponse } from "node:http";
import { isIPv4, type Socket } from "node:net";

const LOOKS_PER_IDLE = 2;

/**
 * Cuts an answer of which the caller has taken nothing for `idleMs`. The kernel holds megabytes of it, and asks for more only
 * once a third of those have gone. So the writes alone would make a slow reader look like one that has stopped.
 */
export function cutWhenUnread(response: ServerResponse, idleMs: number): void {
  let [seen, unchanged] = ["", 0];
  async function look(): Promise<void> {
    const { socket } = response;
    const state = socket?.writableLength ? `${socket.bytesWritten} ${await unsentBytes(socket)}` : "";
    unchanged = state !== "" && state === seen ? unchanged + 1 : 0;
    seen = state;
    if (unchanged >= LOOKS_PER_IDLE) response.destroy();
  }
  const timer = setInterval(() => void look(), idleMs / LOOKS_PER_IDLE);
  response.once("close", () => clearInterval(timer));
}

/** What the kernel holds for the peer, in hexadecimal. Only Linux tells. */
async function unsentBytes({ localAddress = "", localPort = 0, remotePort = 0 }: Socket): Promise<string> {
  const table = await readFile(`/proc/self/net/tcp${isIPv4(localAddress) ? "" : "6"}`, "latin1").catch(() => "");
  const [local, remote] = [localPort, remotePort].map((port) => port.toString(16).toUpperCase().padStart(4, "0"));
  // Two peers can have the same port. The progress of one then counts for both.
  return [...table.matchAll(new RegExp(`:${local} \\w+:${remote} \\w\\w (\\w+):`, "g"))]
    .map(([, queued]) => queued)
    .join();
}
