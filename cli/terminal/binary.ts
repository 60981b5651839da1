import { isUtf8 } from "node:buffer";
import { CairnError, quote } from "../../core/errors.js";

/** The control characters that text has: bell, backspace, tab, the line and page ends, and the escape of colours. */
const TEXT_CONTROLS = new Set([7, 8, 9, 10, 11, 12, 13, 27]);

/** Passes text on, and fails before a chunk that would garble a terminal. */
export async function* refusingBinary(chunks: AsyncIterable<Uint8Array>, path: string): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    if (looksBinary(chunk))
      throw new CairnError(
        "invalid",
        `${quote(path)} is not text; add "." after it in "cairn get" to save it here, or "-" to print it anyway.`,
      );
    yield chunk;
  }
}

/** Text in an older encoding is no UTF-8 either, but has no stray control characters. */
function looksBinary(chunk: Uint8Array): boolean {
  return chunk.includes(0) || (!isUtf8(chunk) && chunk.some((byte) => byte < 32 && !TEXT_CONTROLS.has(byte)));
}
