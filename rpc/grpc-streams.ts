import type { Writable } from "node:stream";
import { abortable } from "../core/async.js";

/**
 * Writes one message and waits until the connection has taken it. These streams count messages and not bytes, so
 * waiting only for `drain` would let sixteen large ones pile up.
 */
export function send(stream: Pick<Writable, "write">, bytes: Buffer, signal: AbortSignal): Promise<void> {
  return abortable(new Promise((resolve) => stream.write(bytes, () => resolve())), signal);
}

/** Makes a stream of messages read ahead by one, for the same reason. Node has no public way to set this later. */
export function limitReadAhead(stream: object): void {
  (stream as { _readableState: { highWaterMark: number } })._readableState.highWaterMark = 1;
}
