import { Mutex, scope } from "../../core/async.js";
import { asCairnError, CairnError, quote } from "../../core/errors.js";
import { type Oracle, type OracleSession, SEQUENCE_DIGITS, sequenceOf, type Znode } from "../oracle.js";
import { Watches } from "../watches.js";

export type StoredNode = Pick<Znode, "data" | "version">;

/** Persistent nodes by path. */
export type StoredNodes = Readonly<Record<string, StoredNode>>;

export interface MemoryOracleOptions {
  readonly description?: string;
  /** Sessions report this, but nothing enforces it: there is no clock here, so a session lasts until it is closed. */
  readonly sessionTimeoutMs?: number;
  readonly initial?: StoredNodes;
  /** Given every persistent node, and awaited before a write to one is seen or answered. Calls never overlap. */
  readonly persist?: (nodes: StoredNodes) => Promise<void> | void;
}

interface MemorySession {
  readonly lifetime: AbortController;
  readonly watches: Watches;
}

interface HeldNode extends StoredNode {
  /** Set for an ephemeral node. */
  readonly owner?: MemorySession;
}

const DEFAULT_SESSION_TIMEOUT_MS = 10_000;

/** ZooKeeper's behaviour without I/O, timers or randomness, so that a simulation can be replayed. */
export class MemoryOracle implements Oracle {
  readonly description: string;
  private readonly nodes: Map<string, HeldNode>;
  private readonly sessions = new Set<MemorySession>();
  /** Reads queue too, so that they see the writes that were issued before them. */
  private readonly queue = new Mutex();
  private closed = false;

  constructor(private readonly options: MemoryOracleOptions = {}) {
    this.description = options.description ?? "the in-memory oracle";
    this.nodes = new Map(Object.entries(options.initial ?? {}));
  }

  connect(signal?: AbortSignal): Promise<OracleSession> {
    return this.queue.run(() => {
      signal?.throwIfAborted();
      if (this.closed) throw new CairnError("unavailable", `Cannot reach ${this.description}: it has been closed.`);
      return this.openSession();
    });
  }

  /** Ends every session and refuses new ones. Once it resolves, `persist` is not running and never will be. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.sessions].map((session) => this.endSession(session)));
  }

  private openSession(): OracleSession {
    const lifetime = scope();
    const session = { lifetime, watches: new Watches(lifetime.signal) };
    this.sessions.add(session);
    const enqueue = <T>(call: () => Promise<T> | T): Promise<T> =>
      this.queue.run(() => {
        lifetime.signal.throwIfAborted();
        return call();
      });
    const timeoutMs = this.options.sessionTimeoutMs ?? DEFAULT_SESSION_TIMEOUT_MS;
    return {
      timeoutMs,
      ended: lifetime.signal,
      get: (path, onChange) => enqueue(() => this.get(session, path, onChange)),
      create: (path, data, kind) => enqueue(() => this.create(path, data, kind === "ephemeral" ? session : undefined)),
      set: (path, data, version) => enqueue(() => this.set(path, data, version)),
      createSequential: (folder, prefix, data) => enqueue(() => this.createSequential(folder, prefix, data, session)),
      children: (path) => enqueue(() => this.children(path)),
      watchExisting: (path, onChange) =>
        enqueue(() => this.nodes.has(path) && this.get(session, path, onChange) !== undefined),
      remove: (path) => enqueue(() => this.remove(path)),
      sync: () => enqueue(() => undefined),
      confirm: () => enqueue(() => timeoutMs),
      close: () => this.endSession(session),
    };
  }

  private endSession(session: MemorySession): Promise<void> {
    session.lifetime.abort(new CairnError("unavailable", `The session with ${this.description} was closed.`));
    return this.queue.run(() => {
      this.sessions.delete(session);
      for (const [path, node] of this.nodes) {
        if (node.owner !== session) continue;
        this.nodes.delete(path);
        this.announce(path);
      }
    });
  }

  private get(reader: MemorySession, path: string, onChange: (() => void) | undefined): Znode | undefined {
    if (onChange) reader.watches.add(path, onChange);
    const node = this.nodes.get(path);
    return node && { data: node.data, version: node.version, owned: node.owner === reader };
  }

  private async create(path: string, data: string, owner: MemorySession | undefined): Promise<boolean> {
    if (this.nodes.has(path)) return false;
    const parentPath = path.slice(0, path.lastIndexOf("/"));
    const parent = this.nodes.get(parentPath);
    if (parentPath !== "" && (!parent || parent.owner))
      throw new CairnError("unavailable", `Cannot create ${quote(path)}: it has no persistent parent.`);
    await this.write(path, { data, version: 0, owner });
    return true;
  }

  private async set(path: string, data: string, version: number): Promise<boolean> {
    const node = this.nodes.get(path);
    if (node?.version !== version) return false;
    await this.write(path, { ...node, data, version: version + 1 });
    return true;
  }

  /** The folder gets no node of its own, so there is nothing to persist. */
  private async createSequential(folder: string, prefix: string, data: string, owner: MemorySession): Promise<string> {
    const last = this.children(folder).reduce((most, name) => Math.max(most, sequenceOf(name) || 0), 0);
    const name = prefix + String(last + 1).padStart(SEQUENCE_DIGITS, "0");
    await this.write(`${folder}/${name}`, { data, version: 0, owner });
    return name;
  }

  private children(path: string): string[] {
    return [...this.nodes.keys()]
      .filter((other) => other.startsWith(path) && other.lastIndexOf("/") === path.length)
      .map((child) => child.slice(path.length + 1));
  }

  private async remove(path: string): Promise<boolean> {
    const node = this.nodes.get(path);
    if (!node || this.children(path).length > 0) return false;
    if (!node.owner) await this.persist([...this.nodes].filter(([other]) => other !== path));
    this.nodes.delete(path);
    this.announce(path);
    return true;
  }

  private async write(path: string, node: HeldNode): Promise<void> {
    if (!node.owner) await this.persist([...this.nodes, [path, node]]);
    this.nodes.set(path, node);
    this.announce(path);
  }

  private async persist(nodes: [string, HeldNode][]): Promise<void> {
    try {
      await this.options.persist?.(persistentOf(nodes));
    } catch (error) {
      throw asCairnError(error);
    }
  }

  private announce(path: string): void {
    for (const session of this.sessions) session.watches.fire(path);
  }
}

function persistentOf(nodes: [string, HeldNode][]): StoredNodes {
  return Object.fromEntries(
    nodes.filter(([, node]) => !node.owner).map(([path, { data, version }]) => [path, { data, version }]),
  );
}
