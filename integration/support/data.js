import { createCipheriv, createHash } from "node:crypto";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Bytes that look random and are the same for the same seed. */
export function bytesFor(seed, size) {
  const key = createHash("sha256").update(String(seed)).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** For comparing large contents: a failed assertion on the bytes themselves would try to print them. */
export function digestOf(bytes) {
  return createHash("sha256").update(bytes).digest("hex");
}

export async function toArray(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
