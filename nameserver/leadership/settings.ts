export interface NameServerSettings {
  /** Applied on taking the lead. Without it, a cluster keeps the count on its roster. */
  readonly replicas?: number;
  /** For a new cluster, if `replicas` is not set. */
  readonly defaultReplicas: number;
  readonly heartbeatMs: number;
  readonly startupWaitMs: number;
  readonly gcIntervalMs: number;
  readonly gcAgeMs: number;
  /** A round of collection is due once more versions than this have been used above /minver. */
  readonly gcVersions: number;
  /** How long a new write is left to reach its whole chain before repair steps in. */
  readonly repairDelayMs: number;
  /** With 0 only drains move copies, at the default rate. */
  readonly rebalanceBytesPerSecond: number;
  /** How long repair fails at a file before a round does without it. Only the simulator, whose runs are short, sets it. */
  readonly stuckAfterMs?: number;
  /** The length of a day in lifecycle rules. Only the simulator sets it, too. */
  readonly dayMs?: number;
}
