import { sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { Clock } from "../../core/runtime.js";
import type { DigestRequest, RangeDigest } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { StoredContent } from "./stored-content.js";

const RANGE_BYTES = 4 * MiB;
const MAX_CUTS = 16;
const RANGES_PER_PAGE = 16;

/** Serves Digest. */
export async function* digestPages(
  clock: Clock,
  content: StoredContent,
  request: DigestRequest,
  signal: AbortSignal,
): AsyncGenerator<Pick<RangeDigest, "length" | "sha256">[]> {
  const ends = endsOfRanges(content, request);
  for (let first = 0, start = 0; first < ends.length; first += RANGES_PER_PAGE) {
    if (first > 0) await sleep(clock, 0, signal);
    const page = [];
    for (const end of ends.slice(first, first + RANGES_PER_PAGE)) {
      page.push({ length: end - start, sha256: await content.digest(start, end) });
      start = end;
    }
    yield page;
  }
}

function endsOfRanges({ entry: { size }, held }: StoredContent, { cuts, byExtent }: DigestRequest): number[] {
  if (cuts.length > MAX_CUTS) throw new CairnError("invalid", `Digest takes up to ${MAX_CUTS} cuts.`);
  const ends = new Set([size, ...cuts.map(Number)]);
  for (let end = RANGE_BYTES; end < size; end += RANGE_BYTES) ends.add(end);
  let position = 0;
  if (byExtent) for (const [, , length] of held.extents) ends.add((position += length));
  return [...ends].filter((end) => end > 0 && end <= size).sort((a, b) => a - b);
}
