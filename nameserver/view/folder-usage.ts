import { foldersOver } from "../../core/hidden.js";
import { comparePaths } from "../../core/path.js";
import type { Runtime } from "../../core/runtime.js";
import { STAGING } from "../../core/staging.js";
import type { Namespace } from "../namespace/namespace.js";
import { inBatches } from "./batches.js";
import type { Member } from "./member.js";

/** A write that has not landed this long after its grant no longer keeps others from the room. */
const RESERVATION_MS = 10_000;

interface UsageParts {
  readonly namespace: Namespace<Member>;
  readonly runtime: Runtime;
  readonly signal: AbortSignal;
}

/** The live bytes below one folder. They are counted once, and then follow the namespace. */
export class Meter {
  readonly counted: Promise<void>;
  private bytes = 0;
  /** Changes to later paths are left to the count. Undefined once that has ended. */
  private countedThrough: string | undefined = "";
  /** By path, the oldest first. */
  private readonly reservations = new Map<string, { bytes: number; atMs: number }>();
  private reservedBytes = 0;

  constructor(
    private readonly view: UsageParts,
    folder: string,
  ) {
    this.counted = this.count(folder);
  }

  get usedBytes(): number {
    return this.bytes;
  }

  /** What granted writes of other paths are about to add. Only one write of a path can win. */
  reservedBeside(path: string): number {
    const oldestMs = this.view.runtime.clock.nowMs() - RESERVATION_MS;
    for (const [other, { atMs }] of this.reservations) {
      if (atMs > oldestMs) break;
      this.release(other);
    }
    return this.reservedBytes - (this.reservations.get(path)?.bytes ?? 0);
  }

  reserve(path: string, growthBytes: number): void {
    const bytes = Math.max(growthBytes, this.release(path));
    if (bytes <= 0) return;
    this.reservations.set(path, { bytes, atMs: this.view.runtime.clock.nowMs() });
    this.reservedBytes += bytes;
  }

  noteGrowth(path: string, growthBytes: number): void {
    if (this.countedThrough === undefined || comparePaths(path, this.countedThrough) <= 0) this.bytes += growthBytes;
    if (this.reservations.has(path)) this.reserve(path, this.release(path) - growthBytes);
  }

  private release(path: string): number {
    const bytes = this.reservations.get(path)?.bytes ?? 0;
    this.reservations.delete(path);
    this.reservedBytes -= bytes;
    return bytes;
  }

  private async count(folder: string): Promise<void> {
    const { runtime, signal } = this.view;
    for await (const _ of inBatches(this.steps(folder), runtime.clock, signal));
  }

  private *steps(folder: string): Generator<void> {
    const { namespace } = this.view;
    for (const path of namespace.pathsFrom(folder)) {
      if (!path.startsWith(STAGING)) this.bytes += namespace.winner(path)?.entry.size ?? 0;
      this.countedThrough = path;
      yield;
    }
    this.countedThrough = undefined;
  }
}

/** Meters for the folders that have had a quota in this term. */
export class FolderUsage {
  private readonly meters = new Map<string, Meter>();

  constructor(private readonly view: UsageParts) {}

  meterOf(folder: string): Meter {
    const meter = this.meters.get(folder) ?? new Meter(this.view, folder);
    this.meters.set(folder, meter);
    return meter;
  }

  noteGrowth(path: string, growthBytes: number): void {
    if (this.meters.size === 0 || growthBytes === 0) return;
    for (const folder of foldersOver(path)) this.meters.get(folder)?.noteGrowth(path, growthBytes);
  }
}
