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
 * Every call settles in bounded time. While the connection is down, or once the session has ended, calls reject
 * with `unavailable`; a write that rejects may still have happened, or may yet happen before the next call's turn.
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
  /** A round trip through the quorum: the session was alive, and later reads see every write that came before. */
  sync(): Promise<void>;
  /** Ends the session and removes its ephemeral nodes. Never rejects, and may be called twice. */
  close(): Promise<void>;
}
