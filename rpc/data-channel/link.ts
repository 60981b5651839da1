import type { OnReadOpts, Socket } from "node:net";
import { ignore } from "../../core/async.js";
import { adopt, release, retain } from "../../core/buffers.js";
import { KiB, MiB } from "../../core/limits.js";
import { lengthOf } from "../codec.js";
import { type Frame, FrameKind, FrameParser, headerOf } from "./frames.js";

const READ_AHEAD_BYTES = 1 * MiB;
/** Counted for each frame, so that empty ones cannot pile up either. */
const FRAME_COST_BYTES = 256;
/** Up to here, copying a frame into one buffer is quicker than writing several. */
const JOINED_BYTES = 4 * KiB;
const PINGS_PER_TIMEOUT = 4;
const PING_ANSWER = Buffer.of(1);
const UNASKED_ANSWER_MS = 200;
const MORE_THAN_PINGS_BYTES = 256;

/** One end of a connection of the data channel: frames each way, with back-pressure, and pings to find a dead peer. */
export class Link {
  readonly socket: Socket;
  private readonly parser = new FrameParser();
  private readonly received: Frame[] = [];
  private waitingBytes = 0;
  private paused = false;
  private finished = false;
  /** The caller's first frame must be `Open`, so it sends no ping before that. */
  private opened = false;
  private silentTicks = 0;
  private unaskedAnswer: NodeJS.Timeout | undefined;
  private wake: () => void = ignore;
  private failure: unknown;

  /** The socket should be given `onread` if it can take it. */
  constructor(open: (onread: OnReadOpts) => Socket, timeoutMs: number) {
    const socket = (this.socket = open({
      buffer: () => this.parser.nextBuffer(),
      callback: (length, buffer) => (this.take(buffer.subarray(0, length)), true),
    }));
    const ticker = setInterval(() => this.tick(), timeoutMs / PINGS_PER_TIMEOUT);
    socket.on("data", (bytes: Buffer) => {
      this.take(bytes);
      release(adopt(bytes));
    });
    socket.on("error", (error) => (this.failure ??= error));
    socket.on("close", () => {
      clearInterval(ticker);
      clearTimeout(this.unaskedAnswer);
      this.failure ??= new Error("The connection was closed.");
      this.wake();
    });
    socket.resume();
  }

  /** Resolves when the connection has taken the frame, or has broken. The chunks must not change until then. */
  send(kind: FrameKind, chunks: readonly Uint8Array[] = []): Promise<void> {
    const { socket } = this;
    if (!socket.writable) return Promise.resolve();
    this.opened = true;
    const sizeBytes = lengthOf(chunks);
    const header = headerOf(kind, sizeBytes);
    return new Promise((resolve) => {
      if (sizeBytes <= JOINED_BYTES) return void socket.write(Buffer.concat([header, ...chunks]), () => resolve());
      chunks.forEach(retain);
      const taken = (): void => resolve(chunks.forEach(release));
      socket.cork();
      socket.write(header);
      for (const [index, chunk] of chunks.entries())
        socket.write(chunk, index === chunks.length - 1 ? taken : undefined);
      socket.uncork();
    });
  }

  /** One call at a time. Once the frames that arrived are used up, it rejects if the connection is gone. */
  async receive(): Promise<Frame> {
    for (;;) {
      const frame = this.received.shift();
      if (frame) {
        this.waitingBytes -= frame.payload.length + FRAME_COST_BYTES;
        this.throttle();
        return frame;
      }
      if (this.failure !== undefined) throw this.failure as Error;
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  /** Goes on reading until the peer closes too. Closing with bytes unread would reset what was sent last. */
  finish(): void {
    this.finished = true;
    this.received.length = this.waitingBytes = 0;
    this.throttle();
    this.socket.end();
  }

  /** Parses received bytes. It is public only for those that were read before the link was made. */
  take(bytes: Uint8Array): void {
    this.silentTicks = 0;
    this.opened = true;
    try {
      for (const frame of this.parser.take(bytes)) {
        // The peer's timeout may be much shorter than this end's, whose own pings would then come too late.
        if (frame.kind === FrameKind.Ping && frame.payload.length === 0) this.ping([PING_ANSWER]);
        if (frame.kind === FrameKind.Ping || this.finished) continue;
        this.received.push(frame);
        this.waitingBytes += frame.payload.length + FRAME_COST_BYTES;
        this.wake();
      }
    } catch (error) {
      this.socket.destroy(error as Error);
    }
    this.throttle();
    if (this.paused || bytes.length > MORE_THAN_PINGS_BYTES) this.answerUnasked();
  }

  /** While the peer's bytes are held up, here or on the way, its pings are too. */
  private answerUnasked(): void {
    this.unaskedAnswer ??= setTimeout(() => {
      this.unaskedAnswer = undefined;
      this.ping([PING_ANSWER]);
      if (this.paused) this.answerUnasked();
    }, UNASKED_ANSWER_MS);
  }

  private throttle(): void {
    if (this.paused === this.waitingBytes >= READ_AHEAD_BYTES) return;
    this.paused = !this.paused;
    if (this.paused) this.socket.pause();
    else this.socket.resume();
  }

  /** Silence is measured in ticks and not in time, so that a stall of this process is not blamed on the peer. */
  private tick(): void {
    if (!this.paused && ++this.silentTicks > PINGS_PER_TIMEOUT) this.socket.destroy(new Error("The peer is silent."));
    else this.ping();
  }

  private ping(payload?: readonly Uint8Array[]): void {
    if (this.opened && this.socket.writableLength === 0) void this.send(FrameKind.Ping, payload);
  }
}
