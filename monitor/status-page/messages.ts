// What the server tells the page, as JSON. The two ship together, so none of it is a promise to other programs.

export interface Assessment {
  readonly level: "safe" | "degraded" | "danger" | "unknown";
  readonly title: string;
  readonly reason: string;
  /** What to do about it. */
  readonly remedy?: string;
}

export interface StoreView {
  readonly id: string;
  readonly address: string;
  /** As in StoreStatus, or "silent": the leader still counts it, but it does not answer. */
  readonly state: string;
  readonly zone: string;
  readonly draining: boolean;
  readonly problem: string;
  readonly warning: string;
  /** The problem and the warning, as sentences. */
  readonly remarks: readonly string[];
  readonly files: number;
  readonly usedBytes: number;
  /** The part of `usedBytes` that only history refers to. */
  readonly keptBytes?: number;
  readonly freeBytes: number;
}

export interface UnderReplicatedEntry {
  readonly path: string;
  /** Unless it is empty, this names the hidden entry that is meant, such as a kept revision of that path. */
  readonly detail: string;
  readonly tombstone: boolean;
  readonly soundCopies: number;
  readonly damagedCopies: number;
}

export interface ClusterView {
  readonly leader: string;
  readonly epoch: string;
  readonly replicas: number;
  readonly quorum: number;
  /** The quorum counts zones. */
  readonly zoneQuorum: boolean;
  readonly canLose: { readonly summary: string; readonly missing: readonly string[] };
  readonly complete: boolean;
  readonly problem: string;
  readonly replicaChange: string;
  readonly files: number;
  readonly tombstones: number;
  readonly standbys: readonly { readonly address: string; readonly warm: boolean }[];
  readonly stores: readonly StoreView[];
  /** Leaves out writes in flight. */
  readonly shortfall: {
    readonly entries: number;
    readonly unavailable: number;
    /** Files whose every copy is damaged. */
    readonly ruined: number;
    readonly worst: readonly UnderReplicatedEntry[];
  };
  readonly repair: { readonly copiesUnderWay: number; readonly copiesMade: number; readonly bytesCopied: number };
  readonly rebalance: {
    readonly balanced: boolean;
    readonly bytesToMove: number;
    readonly bytesMoved: number;
    readonly movesMade: number;
    readonly poorlySpread: number;
    readonly blocker?: string;
  };
  readonly collection: {
    readonly blocker: string;
    readonly due: boolean;
    readonly last?: { readonly ageMs: number; readonly tombstones: number; readonly outdatedCopies: number };
  };
}

/** Bytes a second. What could not be measured is null. */
export interface Rates {
  /** Since the Unix epoch. */
  readonly atMs: number;
  readonly written: number | null;
  readonly read: number | null;
  readonly repaired: number | null;
  readonly moved: number | null;
}

export interface Overview {
  /** The nameserver that serves the page. */
  readonly self: string;
  /** The banner at the top of the page. */
  readonly verdict: Assessment;
  /** Absent unless a leader has just answered. */
  readonly cluster?: ClusterView;
  /** The peak of `shortfall.entries` since it was last 0, for the progress bar of repair. */
  readonly peakShortfall: number;
  readonly history: readonly Rates[];
}

/** What a token with a prefix gets in place of the overview. */
export interface Confined {
  readonly confinedTo: string;
}

export type Status = (Overview | Confined) & { readonly mayWrite: boolean };

export interface ListedItem {
  readonly path: string;
  /** Absent for a folder. */
  readonly file?: { readonly sizeBytes: number; readonly modifiedMs: number };
}

export interface ListingPage {
  readonly items: readonly ListedItem[];
  readonly more: boolean;
  /** Why it may be incomplete or out of date. */
  readonly caveat?: string;
}

export interface ReplicaView {
  readonly address: string;
  /** "unknown" while the nameserver has no news of the stores. */
  readonly state: "sound" | "damaged" | "silent" | "unknown";
}

export interface FileView {
  readonly sizeBytes: number;
  readonly modifiedMs: number;
  readonly revision: string;
  readonly checksum: number;
  readonly attributes: Readonly<Record<string, string>>;
  readonly replicas: readonly ReplicaView[];
  readonly stale: boolean;
}

export interface HistoryView {
  /** Newest first. */
  readonly revisions: readonly {
    readonly revision: string;
    readonly timeMs?: number;
    readonly sizeBytes: number;
    readonly deleted: boolean;
    readonly current: boolean;
  }[];
  readonly more: boolean;
}

export interface LinkView {
  /** To the page, which may be behind a proxy. */
  readonly relativeUrl: string;
  readonly expiresMs: number;
}

export interface FolderSize {
  readonly files: number;
  readonly sizeBytes: number;
  readonly keptRevisions: number;
  readonly keptBytes: number;
}

/** `own` is as a person would write it, or empty if the folder inherits the setting. */
export type SettingsView = Record<"keep" | "quota" | "expire", { readonly own: string; readonly inherited?: string }>;
