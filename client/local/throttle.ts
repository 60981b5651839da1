import { sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { LOWEST_BYTES_PER_SECOND } from "../../core/limits.js";
import { systemClock } from "../../core/runtime.js";

const SLICES_PER_SECOND = 10;
/** Time that was lost to a late timer is made up for, but a longer pause earns no burst. */
const CATCH_UP_MS = 50;

type Chunks = AsyncIterable<Uint8Array>;

/** Holds any number of transfers to one rate between them. With no rate it does nothing. */
export class Throttle {
  private busyUntilMs = systemClock.nowMs();

  constructor(
    readonly bytesPerSecond: number | undefined,
    private readonly signal: AbortSignal | undefined,
  ) {
    if (bytesPerSecond !== undefined && !(bytesPerSecond >= LOWEST_BYTES_PER_SECOND))
      throw new CairnError("invalid", `The rate must be at least ${LOWEST_BYTES_PER_SECOND} bytes a second.`);
  }

  pace(chunks: Chunks): Chunks {
    return this.bytesPerSecond === undefined ? chunks : this.paced(chunks, this.bytesPerSecond);
  }

  /** Data that can be read again stays so. */
  paceData(data: Chunks | (() => Chunks)): Chunks | (() => Chunks) {
    return typeof data === "function" ? () => this.pace(data()) : this.pace(data);
  }

  private async *paced(chunks: Chunks, bytesPerSecond: number): AsyncGenerator<Uint8Array> {
    const sliceBytes = Math.ceil(bytesPerSecond / SLICES_PER_SECOND);
    for await (const chunk of chunks)
      for (let start = 0; start < chunk.length; start += sliceBytes) {
        const slice = chunk.subarray(start, start + sliceBytes);
        const nowMs = systemClock.nowMs();
        this.busyUntilMs = Math.max(this.busyUntilMs, nowMs - CATCH_UP_MS) + (1000 * slice.length) / bytesPerSecond;
        if (this.busyUntilMs > nowMs) await sleep(systemClock, Math.ceil(this.busyUntilMs - nowMs), this.signal);
        yield slice;
      }
  }
}
