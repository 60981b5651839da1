// How a bucket's writes become versions. docs/protocol.md has the design.
import { DAY_MS } from "./limits.js";

export const LOCK_MODES = ["GOVERNANCE", "COMPLIANCE"] as const;

export type LockMode = (typeof LOCK_MODES)[number];
export type Tags = readonly (readonly [key: string, value: string])[];

export interface Retention {
  readonly mode: LockMode;
  readonly untilMs: number;
}

export interface DefaultRetention {
  readonly mode: LockMode;
  readonly count: number;
  readonly unit: "Days" | "Years";
}

/** What holds for the writes of a bucket with revisions above `after`, until the next era. */
export interface Era {
  readonly after: bigint;
  /** Locking is versioning with locks, and never ends. */
  readonly state: "enabled" | "suspended" | "locking";
  readonly retention?: DefaultRetention;
}

/** What a revision has besides its bytes and attributes. All of it can change without a new revision. */
export interface Marks {
  readonly tags: Tags;
  readonly isPublic: boolean;
  /** It may have run out. */
  readonly retention: Retention | undefined;
  /** Undefined if none was ever set. */
  readonly legalHold: boolean | undefined;
}

export const NO_MARKS: Marks = { tags: [], isPublic: false, retention: undefined, legalHold: undefined };

/** The folder of the bucket that a path lies in, or "". */
export function bucketOf(path: string): string {
  return path.slice(0, path.indexOf("/", 1) + 1);
}

/** Undefined for a write from before versioning. */
export function eraOf(eras: readonly Era[], revision: bigint): Era | undefined {
  return eras.findLast(({ after }) => revision > after);
}

/** A key has at most one null version: the last of these writes. */
export function isNullWrite(eras: readonly Era[], revision: bigint): boolean {
  return (eraOf(eras, revision)?.state ?? "suspended") === "suspended";
}

export function periodOf({ count, unit }: DefaultRetention): number {
  return (unit === "Days" ? count : Math.ceil(count * 365.25)) * DAY_MS;
}

export function formatEras(eras: readonly Era[]): string {
  const format = ({ after, state, retention }: Era): string =>
    `${after}${state[0]}${retention ? `${retention.mode[0]}${retention.count}${retention.unit[0]}` : ""}`;
  return eras.map(format).join();
}

export function parseEras(text = ""): Era[] {
  return [...text.matchAll(/(\d+)([esl])(?:([GC])(\d+)([DY]))?/g)].map(([, after = "", state, mode, count, unit]) => ({
    after: BigInt(after),
    state: state === "e" ? "enabled" : state === "s" ? "suspended" : "locking",
    retention: mode
      ? {
          mode: mode === "G" ? "GOVERNANCE" : "COMPLIANCE",
          count: Number(count),
          unit: unit === "D" ? "Days" : "Years",
        }
      : undefined,
  }));
}
