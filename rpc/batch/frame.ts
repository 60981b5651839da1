import { release, retain } from "../../core/buffers.js";

/** A received message has one user. This makes each of its calls or answers a user instead. */
export function shareFrame(parts: readonly Uint8Array[]): void {
  const [first] = parts;
  parts.forEach(retain);
  if (first) release(first);
}
