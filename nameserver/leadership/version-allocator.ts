import { ignore } from "../../core/async.js";
import { maxVersion } from "../../core/entry.js";
import type { Clock } from "../../core/runtime.js";
import { FIRST_RESERVATION, type TermZnodes } from "./term-znodes.js";

const LARGEST_RESERVATION = 100_000n;
/** Reservations grow while they last less than this, and shrink when they last ten times as long. */
const AIM_MS = 1000;

/** Hands out rising versions, none above the /maxver that the oracle has confirmed. */
export class VersionAllocator {
  private used: bigint;
  private step = FIRST_RESERVATION;
  private reservedAtMs = -Infinity;
  private reserving: Promise<void> | undefined;
  private requested: bigint;

  constructor(
    private readonly clock: Clock,
    private readonly znodes: TermZnodes,
  ) {
    this.used = znodes.inheritedMaxver;
    this.requested = znodes.maxver;
  }

  get last(): bigint {
    return this.used;
  }

  /** The highest value that a store can have read from /maxver. */
  get ceiling(): bigint {
    return this.requested;
  }

  take(): Promise<bigint> {
    return this.takeFor((version) => version);
  }

  /** Nothing happens between taking the version and `use`, so what that checks holds for every lower version. */
  async takeFor<T>(use: (version: bigint) => T): Promise<T> {
    while (this.used >= this.znodes.maxver) await this.reserve();
    const version = ++this.used;
    if (this.znodes.maxver - version < this.step / 2n) this.reserve().catch(ignore);
    return use(version);
  }

  /** An operator can write directly to a store with a version that has been reserved but not handed out. */
  skipPast(version: bigint): void {
    this.used = maxVersion(this.used, version);
  }

  private reserve(): Promise<void> {
    return (this.reserving ??= this.raise().finally(() => (this.reserving = undefined)));
  }

  private async raise(): Promise<void> {
    const lastedMs = this.clock.nowMs() - this.reservedAtMs;
    if (lastedMs < AIM_MS && this.step < LARGEST_RESERVATION) this.step *= 2n;
    else if (lastedMs > 10 * AIM_MS) this.step = FIRST_RESERVATION;
    this.reservedAtMs = this.clock.nowMs();
    this.requested = this.znodes.maxver + this.step;
    await this.znodes.setMaxver(this.requested);
  }
}
