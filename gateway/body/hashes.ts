import { createHash } from "node:crypto";
import { createCRC32, createCRC64 } from "hash-wasm";
import { checksumOf } from "../../core/checksum.js";

/** S3's checksums, with their lengths in bytes. A CRC has its polynomial, bits reversed. */
export const ALGORITHMS = {
  CRC32: { sizeBytes: 4, polynomial: 0xedb88320n },
  CRC32C: { sizeBytes: 4, polynomial: 0x82f63b78n },
  CRC64NVME: { sizeBytes: 8, polynomial: 0x9a6c9329ac4bc9b5n },
  SHA1: { sizeBytes: 20, polynomial: undefined },
  SHA256: { sizeBytes: 32, polynomial: undefined },
} as const;

export type Algorithm = keyof typeof ALGORITHMS;
export type HashName = Algorithm | "MD5";

interface Hash {
  update(bytes: Uint8Array): unknown;
  digest(): Buffer;
}

/** Several hashes of the same bytes. */
export class Hashes {
  private readonly digests = new Map<HashName, Buffer>();

  private constructor(private readonly hashes: ReadonlyMap<HashName, Hash>) {}

  static async start(...names: (HashName | undefined)[]): Promise<Hashes> {
    const hashes = new Map<HashName, Hash>();
    for (const name of new Set(names)) if (name) hashes.set(name, await startHash(name));
    return new Hashes(hashes);
  }

  update(bytes: Uint8Array): void {
    for (const hash of this.hashes.values()) hash.update(bytes);
  }

  /** Only after the last update. */
  digest(name: HashName): Buffer {
    const digest = this.digests.get(name) ?? (this.hashes.get(name) as Hash).digest();
    this.digests.set(name, digest);
    return digest;
  }
}

export async function hashOfAll(name: HashName, pieces: readonly Uint8Array[]): Promise<Buffer> {
  const hash = await startHash(name);
  for (const piece of pieces) hash.update(piece);
  return hash.digest();
}

async function startHash(name: HashName): Promise<Hash> {
  if (name === "CRC32") {
    let checksum = 0;
    return { update: (bytes) => (checksum = checksumOf(bytes, checksum)), digest: () => crc32Bytes(checksum) };
  }
  if (name !== "CRC32C" && name !== "CRC64NVME") return createHash(name);
  const { polynomial } = ALGORITHMS[name];
  const hash = await (name === "CRC32C" ? createCRC32(Number(polynomial)) : createCRC64(polynomial.toString(16)));
  return { update: (bytes) => hash.update(bytes), digest: () => Buffer.from(hash.digest("hex"), "hex") };
}

export function crc32Bytes(checksum: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(checksum);
  return bytes;
}

/**
 * The CRC of concatenated pieces, from their own CRCs. It does what `joinChecksums` does for any width, but is too slow
 * to replace it.
 */
export function joinCrcs(algorithm: Algorithm, pieces: readonly { digest: Buffer; size: number }[]): Buffer {
  const { sizeBytes, polynomial = 0n } = ALGORITHMS[algorithm];
  const one = 1n << BigInt(8 * sizeBytes - 1);
  function multiply(a: bigint, b: bigint): bigint {
    let product = 0n;
    for (let bit = one, term = b; bit !== 0n; bit >>= 1n, term = (term >> 1n) ^ (term & 1n ? polynomial : 0n))
      if (a & bit) product ^= term;
    return product;
  }
  const shifts = new Map([
    [0, one],
    [1, one >> 8n],
  ]);
  function shiftFor(size: number): bigint {
    let shift = shifts.get(size);
    if (shift !== undefined) return shift;
    const half = Math.floor(size / 2);
    shifts.set(size, (shift = multiply(shiftFor(half), shiftFor(size - half))));
    return shift;
  }
  const joined = pieces.reduce(
    (crc, { digest, size }) => multiply(crc, shiftFor(size)) ^ BigInt(`0x${digest.toString("hex")}`),
    0n,
  );
  return Buffer.from(joined.toString(16).padStart(2 * sizeBytes, "0"), "hex");
}
