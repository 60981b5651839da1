import { mapConcurrently } from "../../core/async.js";
import { checksumOf, joinChecksums } from "../../core/checksum.js";
import type { Entry } from "../../core/entry.js";
import type { Content, Part } from "../../transfer/commit.js";
import type { Operation } from "../connection/operation.js";
import type { Draft, Granted } from "../writing/write-file.js";
import { writeData } from "./create.js";
import { asSource, checksumOfRange } from "./sources.js";

const CHECKSUMS_AT_ONCE = 16;

/** Bytes of the new file. Those that are `kept` lie at the same place in the old one. */
export interface Stretch {
  readonly start: number;
  readonly end: number;
  readonly kept: boolean;
}

export interface Patch extends Pick<Entry, "attributes" | "modifiedMs"> {
  /** End to end they are the new file. There may be up to MAX_PARTS. */
  readonly stretches: readonly Stretch[];
  /** Gives a stretch that is not kept. It is called again if the upload has to start over. */
  readonly bytesOf: (stretch: Stretch) => AsyncIterable<Uint8Array>;
}

/** Changes any number of ranges of a file, and its length, in one write that sends only the new bytes. */
export function patchFile(operation: Operation, base: Entry, patch: Patch): Promise<Entry> {
  const { stretches, bytesOf, attributes, modifiedMs } = patch;
  const { path, revision } = base;
  const [kept, fresh] = [stretches.filter((one) => one.kept), stretches.filter((one) => !one.kept)];
  const sentLengths = fresh.map(({ start, end }) => end - start);
  const [size, sizeHint] = [stretches.at(-1)?.end ?? 0, sentLengths.reduce((sum, length) => sum + length, 0)];
  // A retry keeps those of the old bytes, since they can take so long that another write voids the grant.
  const checksums = new Map<Stretch, number>();

  async function* data(): AsyncGenerator<Uint8Array> {
    for (const stretch of fresh) {
      let checksum = 0;
      for await (const bytes of bytesOf(stretch)) {
        checksum = checksumOf(bytes, checksum);
        yield bytes;
      }
      checksums.set(stretch, checksum);
    }
  }

  async function draft(sent: Content, { baseReplicas: replicas }: Granted): Promise<Draft> {
    await mapConcurrently(kept, CHECKSUMS_AT_ONCE, async (stretch) => {
      const { start, end } = stretch;
      const known = end - start === base.size ? base.checksum : checksums.get(stretch);
      checksums.set(stretch, known ?? (await checksumOfRange(operation, base, start, end, replicas)));
    });
    const checksum = stretches.reduce(
      (all, one) => joinChecksums(all, checksums.get(one) ?? 0, one.end - one.start),
      0,
    );
    const source = asSource(base);
    const partOf = ({ start, end, kept }: Stretch): Part =>
      kept ? { source, offset: start, length: end - start, replicas } : "sent";
    return { size, checksum, attributes, modifiedMs, composition: { parts: stretches.map(partOf), sent, sentLengths } };
  }

  const write = { path, beside: path, precondition: { absent: false, revision }, draft };
  return writeData(operation, data, { sizeHint }, { ...write, forQuota: { offset: BigInt(size - sizeHint) } });
}
