/** One leader's time in office. */
export interface Term {
  readonly clusterId: string;
  readonly epoch: bigint;
}

/** Where a store was when it last registered. */
export interface StoreSite {
  readonly id: string;
  readonly address: string;
  readonly zone?: string;
  /** The store's `PROTOCOL_LEVEL`. Absent for level 0. */
  readonly level?: number;
  /** The id of the store that had this address when this one came, new and empty. */
  readonly replaces?: string;
}

/** What a store can do beyond the first release. From 1 on, it keeps history, and the paths that a round has spared. */
export const PROTOCOL_LEVEL = 1;

/** Rule 16 (spare): while /minver is at most `through`, this path's entries count from `floor` on. */
export interface SparedPath {
  readonly path: string;
  readonly floor: bigint;
  readonly through: bigint;
}

export function sparedAt(minver: bigint, spared: readonly SparedPath[] = []): SparedPath[] {
  return spared.filter(({ through }) => minver <= through);
}

/** What the oracle held during a term. Stores keep it, so that a restored or emptied oracle is noticed. */
export interface SeenState extends Term {
  readonly termId: string;
  readonly rosterSerial: bigint;
  readonly storeIds: readonly string[];
  readonly replicas: number;
  readonly quorum: number;
  readonly zonesSince?: number;
  readonly sites?: readonly StoreSite[];
  readonly spared?: readonly SparedPath[];
  readonly minver: bigint;
  readonly maxver: bigint;
}
