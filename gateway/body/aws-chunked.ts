// The `aws-chunked` framing: for each chunk a line with its size and perhaps a signature, its bytes and a line end.
// A chunk of no bytes is the last, and lines of trailing headers may follow it.
import { createHash } from "node:crypto";
import type { Authority } from "../auth/claim.js";
import { S3Error } from "../errors.js";

const MAX_LINE_BYTES = 1024;
const MAX_TRAILER_LINES = 8;
const TRAILER_SIGNATURE = "x-amz-trailer-signature";

export interface Framing {
  /** Checks each chunk, unless they are unsigned. */
  readonly signature: Pick<Authority, "checkChunk" | "checkTrailer"> | undefined;
  readonly hasTrailer: boolean;
}

/**
 * Decodes the body. A chunk's bytes are yielded before its signature is checked, so the caller must commit nothing
 * unless this ends without an error.
 */
export async function* unframe(
  body: AsyncIterable<Buffer>,
  { signature, hasTrailer }: Framing,
  trailers: Map<string, string>,
): AsyncGenerator<Buffer> {
  const reader = new Reader(body[Symbol.asyncIterator]());
  for (;;) {
    const header = await reader.line();
    if (header === undefined) throw cutShort();
    const [, size, chunkSignature] = /^([\da-f]{1,12})(?:;chunk-signature=(\w*))?$/i.exec(header) ?? [];
    if (size === undefined) throw misframed("a chunk does not begin with its size");
    const hash = signature && createHash("sha256");
    const sizeBytes = parseInt(size, 16);
    for (let leftBytes = sizeBytes; leftBytes > 0;) {
      const bytes = await reader.upTo(leftBytes);
      leftBytes -= bytes.length;
      hash?.update(bytes);
      yield bytes;
    }
    if (hash) signature.checkChunk(chunkSignature, hash.digest("hex"));
    if (sizeBytes === 0) break;
    const end = await reader.line();
    if (end !== "") throw end === undefined ? cutShort() : misframed("a chunk is longer than it says");
  }
  await readTrailers(reader, trailers);
  const trailerSignature = trailers.get(TRAILER_SIGNATURE);
  trailers.delete(TRAILER_SIGNATURE);
  if (!hasTrailer && trailers.size > 0) throw misframed("something follows the last chunk");
  if (hasTrailer)
    signature?.checkTrailer(trailerSignature, [...trailers].map(([name, value]) => `${name}:${value}\n`).join(""));
}

/** Clients differ in where they put empty lines, and in how they end a line. */
async function readTrailers(reader: Reader, trailers: Map<string, string>): Promise<void> {
  for (let count = 0, line; (line = await reader.line()) !== undefined; count++) {
    const [, name, value = ""] = /^([\w-]+):(.*)$/.exec(line) ?? [];
    if (count >= MAX_TRAILER_LINES || (name === undefined && line !== ""))
      throw new S3Error("MalformedTrailerError", "What follows the last chunk is not a few lines of NAME:VALUE.");
    if (name !== undefined) trailers.set(name.toLowerCase(), value.trim());
  }
}

class Reader {
  private rest: Buffer = Buffer.alloc(0);

  constructor(private readonly source: AsyncIterator<Buffer>) {}

  /** The next line, without its line ending. Undefined at the end of the body. */
  async line(): Promise<string | undefined> {
    let line = "";
    while (!line.endsWith("\n") && (await this.fill())) {
      const end = this.rest.indexOf("\n");
      line += this.take(Math.min(end === -1 ? Infinity : end + 1, MAX_LINE_BYTES)).toString("latin1");
      if (line.length >= MAX_LINE_BYTES) throw misframed("a line is far too long");
    }
    return line === "" ? undefined : line.replace(/\r?\n$/, "");
  }

  async upTo(sizeBytes: number): Promise<Buffer> {
    if (!(await this.fill())) throw cutShort();
    return this.take(sizeBytes);
  }

  private take(sizeBytes: number): Buffer {
    const bytes = this.rest.subarray(0, sizeBytes);
    this.rest = this.rest.subarray(bytes.length);
    return bytes;
  }

  private async fill(): Promise<boolean> {
    while (this.rest.length === 0) {
      const next = await this.source.next();
      if (next.done) return false;
      this.rest = next.value;
    }
    return true;
  }
}

function cutShort(): S3Error {
  return new S3Error("IncompleteBody", "The body ends before its last chunk.");
}

function misframed(cause: string): S3Error {
  return new S3Error("InvalidRequest", `The body is not in aws-chunked form: ${cause}.`);
}
