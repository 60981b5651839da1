export interface NameServerSettings {
  /** For a new cluster. An existing one keeps the count on its roster. */
  readonly replicas: number;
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
}
