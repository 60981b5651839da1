/** The part of ZooKeeper that Cairn needs. ZooKeeper itself and the embedded oracle both provide it. */
export interface Oracle {
  /** For messages, such as "ZooKeeper at 127.0.0.1:2181". */
  readonly description: string;
  /** Opens a session, or rejects with `unavailable` once a deadline has passed. */
  connect(signal?: AbortSignal): Promise<OracleSession>;
}

export interface Znode {
  readonly data: string;
  /** What a compare-and-set must name. Starts at 0. */
  readonly version: number;
  /** The node is ephemeral and belongs to the session that read it. */
  readonly owned: boolean;
}

/**
 * Every call settles in bounded time. While the connection is down, or once the session has ended, calls reject with
 * `unavailable`. A write that rejects may still have happened, or may yet happen before the next call is served.
 */
export interface OracleSession {
  /** The timeout that the server granted, which may differ from the one asked for. */
  readonly timeoutMs: number;
  /** Aborts when the session has expired or been closed. Expiry may be noticed long after it happened. */
  readonly ended: AbortSignal;

  /**
   * Reads a node, possibly from a server that lags. If the call succeeds, `onChange` is called once after the node
   * is next created, changed or deleted. It survives a loss of connection, but not the end of the session.
   */
  get(path: string, onChange?: () => void): Promise<Znode | undefined>;
  /** False if the node exists. */
  create(path: string, data: string, kind: "persistent" | "ephemeral"): Promise<boolean>;
  /** Compare-and-set, which raises the version by one. False if the node is missing or has another version. */
  set(path: string, data: string, version: number): Promise<boolean>;
  /**
   * Creates an ephemeral node in a top-level folder, and resolves to its name: the prefix, then ten digits that are
   * higher than those of any sibling. The folder is made if need be, and the embedded oracle never stores it.
   */
  createSequential(folder: string, prefix: string, data: string): Promise<string>;
  /** The names of a node's children, in no order, possibly from a server that lags. None if it is missing. */
  children(path: string): Promise<string[]>;
  /** Watches as `get` does, except that a missing node gives false and leaves no watch behind. */
  watchExisting(path: string, onChange: () => void): Promise<boolean>;
  /** False if the node is missing or has children. */
  remove(path: string): Promise<boolean>;
  /** A round trip through the quorum: the session was alive, and later reads see every write that came before. */
  sync(): Promise<void>;
  /**
   * Does what `sync` does, and resolves to the time in ms, from this call, for which the session cannot expire. That is
   * usually some three fifths of the timeout. After this process has stalled it is less, or even negative.
   */
  confirm(): Promise<number>;
  /** Ends the session and removes its ephemeral nodes. Never rejects, and may be called twice. */
  close(): Promise<void>;
}

export const SEQUENCE_DIGITS = 10;

/** The number at the end of a name that `createSequential` gave. */
export function sequenceOf(name: string): number {
  return Number(name.slice(-SEQUENCE_DIGITS));
}
