import type { IncomingMessage, ServerResponse } from "node:http";
import { Channel } from "../../core/async.js";
import { adopt, release } from "../../core/buffers.js";
import { MiB } from "../../core/limits.js";
import { S3Error } from "../errors.js";

const READ_AHEAD_BYTES = 1 * MiB;

/** A request's body as it arrives. Each chunk lasts only until the next is asked for. */
export class Incoming implements AsyncIterable<Buffer> {
  private readonly chunks = new Channel<Buffer>();
  private queuedBytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly idleMs: number,
  ) {}

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    const { request, chunks } = this;
    const cut = (): void => chunks.fail(new S3Error("IncompleteBody", "The connection ended before the body did."));
    if (request.destroyed) cut();
    // Sent only when the body is first read, so that a client whose headers are refused never sends it.
    if (/100-continue/i.test(request.headers.expect ?? "")) this.response.writeContinue();
    const timer = (this.timer = setTimeout(() => this.checkIdle(), this.idleMs));
    request.on("data", this.take).once("close", cut);
    request.once("end", () => (clearTimeout(timer), chunks.end()));
    for await (const chunk of chunks) {
      const sizeBytes = chunk.length;
      yield chunk;
      release(chunk);
      this.queuedBytes -= sizeBytes;
      if (this.queuedBytes > 0) continue;
      timer.refresh();
      request.resume();
    }
  }

  /**
   * Discards the rest of the body for up to `idleMs`, since many clients read no answer until they have sent
   * everything.
   */
  close(): void {
    const { request } = this;
    clearTimeout(this.timer);
    this.chunks.fail(new S3Error("IncompleteBody", "The request has been answered."));
    request.off("data", this.take).resume();
    if (!request.complete) setTimeout(() => request.complete || request.destroy(), this.idleMs).unref();
  }

  private readonly take = (chunk: Buffer): void => {
    this.queuedBytes += chunk.length;
    if (this.queuedBytes >= READ_AHEAD_BYTES) this.request.pause();
    this.chunks.push(adopt(chunk));
  };

  /**
   * Times out an idle client. Queued bytes mean that the cluster is the slow side, and the timer restarts once they are
   * consumed.
   */
  private checkIdle(): void {
    if (this.queuedBytes > 0) return;
    const message = `Nothing of the body came for ${this.idleMs / 1000} s.`;
    this.chunks.fail(new S3Error("RequestTimeout", message, { connection: "close" }));
  }
}
