import { CairnError } from "../../core/errors.js";
import { KiB, MAX_MESSAGE_BYTES } from "../../core/limits.js";

/** docs/protocol.md describes the frames. The first byte of a connection is `Open`, which no other protocol sends. */
export enum FrameKind {
  Open = 0xc1,
  Message = 1,
  End = 2,
  Failure = 3,
  Ping = 4,
}

export interface Frame {
  readonly kind: FrameKind;
  readonly payload: Buffer;
}

/** The payload of a server's `End` if the connection takes another call. The first release closes it instead. */
export const STAYS_OPEN = Buffer.of(1);

const HEADER_BYTES = 5;
const SPARE_BYTES = 16 * KiB;

export function headerOf(kind: FrameKind, payloadBytes: number): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header[0] = kind;
  header.writeUInt32BE(payloadBytes, 1);
  return header;
}

/** Cuts a connection's bytes into frames. */
export class FrameParser {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private payload: Buffer | undefined;
  private filled = 0;
  private spare: Buffer | undefined;

  /** Where a socket should put its next bytes, so that most of a large payload is never copied. */
  nextBuffer(): Buffer {
    const { payload, filled } = this;
    if (payload && payload.length - filled >= SPARE_BYTES) return payload.subarray(filled);
    return (this.spare ??= Buffer.allocUnsafeSlow(SPARE_BYTES));
  }

  /** It keeps no reference to the bytes, unless they lie in a buffer of its own. */
  *take(bytes: Uint8Array): Generator<Frame> {
    for (let offset = 0; offset < bytes.length;) {
      const target = this.payload ?? this.header;
      const part = bytes.subarray(offset, offset + target.length - this.filled);
      const inPlace = part.buffer === target.buffer && part.byteOffset === target.byteOffset + this.filled;
      if (!inPlace) target.set(part, this.filled);
      offset += part.length;
      this.filled += part.length;
      if (this.filled < target.length) return;
      this.filled = 0;
      this.payload = target === this.header ? this.newPayload() : undefined;
      if (this.payload?.length) continue;
      yield { kind: this.header[0] as FrameKind, payload: this.payload ?? target };
      this.payload = undefined;
    }
  }

  private newPayload(): Buffer {
    const length = this.header.readUInt32BE(1);
    if (length > MAX_MESSAGE_BYTES)
      throw new CairnError("invalid", `A message takes ${length} bytes; the limit is ${MAX_MESSAGE_BYTES}.`);
    return Buffer.allocUnsafe(length);
  }
}
