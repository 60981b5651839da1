import { crc32 } from "node:zlib";

/** The model's side of a file. A state names the call that wrote it, its size and its checksum. */
export class Contents {
  /** Slices of shared bytes, so that thousands of large files take no room. */
  #parts = new Map();
  #edits = new Map();

  static stateOf(writer, { size, checksum }) {
    return `${writer} ${size} ${checksum}`;
  }

  static writerOf(state) {
    return state?.slice(0, state.indexOf(" "));
  }

  static contentOf(state) {
    return state?.slice(state.indexOf(" ") + 1);
  }

  static measure(parts) {
    const filled = parts.filter(({ length }) => length > 0);
    return {
      size: filled.reduce((sum, { length }) => sum + length, 0),
      checksum: filled.reduce((sum, part) => crc32(part, sum), 0),
    };
  }

  written(writer, parts) {
    const state = Contents.stateOf(writer, Contents.measure(parts));
    this.#parts.set(state, parts);
    return state;
  }

  /** Without an offset, an append. Undefined if the offset is past the end. */
  edited(state, writer, parts, offset) {
    const key = `${state} ${writer}`;
    if (!this.#edits.has(key)) {
      const before = this.#parts.get(state) ?? [];
      const [size, length] = [before, parts].map((list) => list.reduce((sum, part) => sum + part.length, 0));
      const start = offset ?? size;
      const after =
        start > size ? undefined : [...slice(before, 0, start), ...parts, ...slice(before, start + length, size)];
      this.#edits.set(key, after && this.written(writer, after));
    }
    return this.#edits.get(key);
  }

  /** Each stretch is either `kept` from the state, or has its own `bytes`. */
  patched(state, writer, stretches) {
    const before = this.#parts.get(state);
    const parts = stretches.flatMap(({ start, end, kept, bytes }) => (kept ? slice(before, start, end) : [bytes]));
    return this.written(writer, parts);
  }
}

function slice(parts, start, end) {
  let position = 0;
  return parts.flatMap((part) => {
    const [from, to] = [Math.max(start - position, 0), Math.min(end - position, part.length)];
    position += part.length;
    return from < to ? [part.subarray(from, to)] : [];
  });
}
