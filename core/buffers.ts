// V8 runs a full collection for every 32 MiB of buffers that are left to it, which in a transfer costs more than the
// copying and the checksums together. So large buffers count their users, and are freed by the last one.
// Forgetting to release one is harmless. Buffers from elsewhere, such as a caller's, are never touched.

const SMALLEST_COUNTED_BYTES = 32 * 1024;

const users = new WeakMap<ArrayBufferLike, number>();
let closedPort: InstanceType<typeof MessageChannel>["port1"] | undefined;

/** Not filled with zeros. The caller is its one user. */
export function allocate(sizeBytes: number): Buffer {
  return sizeBytes < SMALLEST_COUNTED_BYTES ? Buffer.allocUnsafe(sizeBytes) : adopt(Buffer.allocUnsafeSlow(sizeBytes));
}

/** Counts the users of a buffer that nothing else refers to. A view of part of its memory is left alone. */
export function adopt(bytes: Buffer): Buffer {
  if (bytes.length >= SMALLEST_COUNTED_BYTES && bytes.length === bytes.buffer.byteLength) users.set(bytes.buffer, 1);
  return bytes;
}

export function retain(view: Uint8Array): void {
  const count = users.get(view.buffer);
  if (count !== undefined) users.set(view.buffer, count + 1);
}

/** After the last release, every view of the buffer is empty. No read or write of it may still be under way. */
export function release({ buffer }: Uint8Array): void {
  const count = users.get(buffer);
  if (count === undefined) return;
  if (count > 1) return void users.set(buffer, count - 1);
  users.delete(buffer);
  // Node 20 has no ArrayBuffer.transfer. Sending it where nobody listens frees it just the same.
  if (!closedPort) (closedPort = new MessageChannel().port1).close();
  closedPort.postMessage(undefined, [buffer as ArrayBuffer]);
}
