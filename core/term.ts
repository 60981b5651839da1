/** One leader's time in office. */
export interface Term {
  readonly clusterId: string;
  readonly epoch: bigint;
}

/** What the oracle held during a term. Stores keep it, so that a restored or emptied oracle is noticed. */
export interface SeenState extends Term {
  readonly termId: string;
  readonly rosterSerial: bigint;
  readonly storeIds: readonly string[];
  readonly replicas: number;
  readonly quorum: number;
  readonly minver: bigint;
  readonly maxver: bigint;
}
