import { createRequire } from "node:module";
import { deferred, type Deferred, ignore } from "../../core/async.js";
import { systemClock } from "../../core/runtime.js";
import { momentOf } from "../session-life.js";
import { type AclEntry, loginOf } from "./acl.js";

/** ZooKeeper's result codes. */
export const Status = {
  ok: 0,
  connectionLoss: -4,
  operationTimeout: -7,
  noNode: -101,
  noAuth: -102,
  badVersion: -103,
  noChildrenForEphemerals: -108,
  nodeExists: -110,
  notEmpty: -111,
  sessionExpired: -112,
} as const;

export interface Stat {
  readonly version: number;
  /** The transaction that last wrote the node. */
  readonly mzxid: number;
  readonly createdInThisSession: boolean;
}

export interface ZooKeeperReply {
  readonly status: number;
  readonly stat?: Stat;
  readonly data?: string;
  /** The full path of a node that was created. */
  readonly created?: string;
  readonly children?: string[];
}

export interface SessionCredentials {
  readonly id: string;
  readonly password: string;
}

export interface ConnectionOptions {
  /** `IP:PORT`. Given a name, the C client would look it up, blocking, for every packet. */
  readonly server: string;
  readonly sessionTimeoutMs: number;
  /** The session to resume, if not a new one. */
  readonly credentials: SessionCredentials | undefined;
  readonly passwords: readonly string[];
  readonly onNodeChanged: (path: string) => void;
}

type Completion<T = Stat> = (status: number, message: string, result?: T | null, data?: Buffer | null) => void;

/** The part of the `zookeeper` package that is used, with the types that it really has. */
interface NativeClient {
  readonly state: number;
  readonly timeout: number;
  readonly client_id: string;
  readonly client_password: string;
  init(config: Record<string, unknown>): void;
  close(): void;
  on(event: "connect" | "connecting", listener: () => void): void;
  on(event: "close", listener: (client: unknown, status: number) => void): void;
  on(event: "created" | "changed" | "deleted", listener: (client: unknown, path: string) => void): void;
  a_get(path: string, watch: boolean, done: Completion): number;
  a_exists(path: string, watch: boolean, done: Completion): number;
  a_set(path: string, data: Buffer, version: number, done: Completion): number;
  a_create(path: string, data: Buffer, flags: number, done: Completion<string>): number;
  a_get_children(path: string, watch: boolean, done: Completion<string[]>): number;
  a_set_acl(path: string, version: number, acl: readonly AclEntry[], done: Completion<never>): number;
  add_auth(scheme: string, login: string, done: Completion<never>): number;
  a_delete_(path: string, version: number, done: Completion<never>): number;
  a_sync(path: string, done: Completion<string>): number;
  set_servers(servers: string): number;
}

const require = createRequire(import.meta.url);

const LOG_NOTHING = 0;
const CREATE_FLAGS = { persistent: 0, ephemeral: 1, ephemeralSequential: 3 } as const;
const ANY_VERSION = -1;
/** The values of `state` in which the C client has no socket. */
const SOCKETLESS_STATES = [0, 999];
/** The package treats too many partial reads in a row as an expired session, and a large reply takes many. */
const NO_PARTIAL_READ_LIMIT = 2 ** 31 - 1;

/**
 * One connection to one server: the only code that touches the `zookeeper` package.
 *
 * The package is never left to reconnect. It would keep the number of the socket it has closed, and later remove
 * that number from the event loop, which silences whichever socket of this process has been given it since. So its
 * handle is closed the moment the socket is, and the session moves to a new connection.
 *
 * Replies and events are passed on, in order, from fresh tasks, so that no caller runs inside the C client.
 */
export class ZooKeeperConnection {
  private readonly client: NativeClient;
  private readonly unanswered = new Set<Deferred<ZooKeeperReply>>();
  private readonly closure = deferred();
  /** No server's address, in the same family as this one's. */
  private readonly nowhere: string;
  private isClosed = false;
  private readonly logins = new Set<string>();
  readonly dialled = momentOf(systemClock);
  /** How many requests the server has answered. */
  answers = 0;
  /** Set once the server has accepted the session. */
  granted: { readonly credentials: SessionCredentials; readonly timeoutMs: number } | undefined;
  /** The server has said that the session is over. */
  expired = false;
  readonly closed = this.closure.promise;

  constructor({ server, sessionTimeoutMs, credentials, passwords, onNodeChanged }: ConnectionOptions) {
    // Loaded on first use, because the addon crashes a process that loads it in two threads.
    const client = new (require("zookeeper") as new () => NativeClient)();
    this.client = client;
    this.nowhere = `${server.split(":").length > 2 ? "::" : "0.0.0.0"}:1`;
    client.on("connect", () => {
      this.granted = {
        credentials: { id: client.client_id, password: client.client_password },
        timeoutMs: client.timeout,
      };
    });
    client.on("connecting", () => this.close());
    client.on("close", (_, status) => {
      this.expired = status === Status.sessionExpired;
      this.close();
    });
    // Watches go through these events because the package never frees a watcher that is passed with a call.
    for (const event of ["created", "changed", "deleted"] as const)
      client.on(event, (_, path) => setImmediate(onNodeChanged, path));
    client.init({
      connect: server,
      timeout: sessionTimeoutMs,
      client_id: credentials?.id,
      client_password: credentials?.password,
      debug_level: LOG_NOTHING,
      host_order_deterministic: true,
      response_counter_limit: NO_PARTIAL_READ_LIMIT,
    });
    this.logIn(passwords);
    this.closeIfSocketless();
  }

  /** A login belongs to a connection. The C client sends it ahead of every later request, and any password is accepted. */
  logIn(passwords: readonly string[]): void {
    for (const password of passwords) {
      if (this.isClosed || this.logins.has(password)) continue;
      this.logins.add(password);
      this.client.add_auth("digest", loginOf(password), ignore);
    }
  }

  get(path: string, watch: boolean): Promise<ZooKeeperReply> {
    return this.request((done) => this.client.a_get(path, watch, withNode(done)));
  }

  /** Unlike `get`, this sets its watch on a missing node too. */
  exists(path: string, watch: boolean): Promise<ZooKeeperReply> {
    return this.request((done) => this.client.a_exists(path, watch, withNode(done)));
  }

  create(path: string, data: string, kind: keyof typeof CREATE_FLAGS): Promise<ZooKeeperReply> {
    return this.request((done) =>
      this.client.a_create(path, Buffer.from(data), CREATE_FLAGS[kind], (status, _, created) =>
        done({ status, created: created ?? undefined }),
      ),
    );
  }

  children(path: string): Promise<ZooKeeperReply> {
    return this.request((done) =>
      this.client.a_get_children(path, false, (status, _, children) =>
        done({ status, children: children ?? undefined }),
      ),
    );
  }

  remove(path: string): Promise<ZooKeeperReply> {
    return this.request((done) => this.client.a_delete_(path, ANY_VERSION, (status) => done({ status })));
  }

  /** Replaces whichever ACL the node has. */
  setAcl(path: string, acl: readonly AclEntry[]): Promise<ZooKeeperReply> {
    return this.request((done) => this.client.a_set_acl(path, ANY_VERSION, acl, (status) => done({ status })));
  }

  set(path: string, data: string, version: number): Promise<ZooKeeperReply> {
    return this.request((done) => this.client.a_set(path, Buffer.from(data), version, withNode(done)));
  }

  /** ZooKeeper's own `sync`: a round trip to the server that this one takes for its leader, with no vote. */
  reachLeader(): Promise<ZooKeeperReply> {
    return this.request((done) => this.client.a_sync("/", (status) => done({ status })));
  }

  /**
   * Closes the connection and leaves the session alive. The C client has no call for that, but it drops its socket when
   * its server is no longer listed. It is closed before it can dial the one that is.
   */
  hangUp(): void {
    if (this.isClosed) return;
    this.client.set_servers(this.nowhere);
    this.closeIfSocketless();
  }

  /** On a live connection this also ends the session, and blocks for up to 1.5 s until the server has answered. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.client.close();
    setImmediate(() => {
      this.closure.resolve();
      for (const reply of this.unanswered) reply.resolve({ status: Status.connectionLoss });
    });
  }

  get isAwaitingAnswers(): boolean {
    return !this.isClosed && this.unanswered.size > 0;
  }

  /** Resolves once no request is under way, or when the time is up. */
  async untilAnswered(timeoutMs: number): Promise<void> {
    const deadlineMs = performance.now() + timeoutMs;
    while (this.isAwaitingAnswers && performance.now() < deadlineMs) await new Promise((go) => setTimeout(go, 1));
  }

  /** Always settles: the C client gives up on a server that is silent for two thirds of the session timeout. */
  private async request(send: (done: (answer: ZooKeeperReply) => void) => number): Promise<ZooKeeperReply> {
    if (this.isClosed) return { status: Status.connectionLoss };
    const reply = deferred<ZooKeeperReply>();
    this.unanswered.add(reply);
    const sendStatus = send((answer) => {
      const { status } = answer;
      this.answers++;
      if (status === Status.connectionLoss || status === Status.operationTimeout) this.close();
      else if (!this.isClosed) setImmediate(reply.resolve, answer);
    });
    if (sendStatus !== Status.ok) reply.resolve({ status: sendStatus });
    this.closeIfSocketless();
    try {
      return await reply.promise;
    } finally {
      this.unanswered.delete(reply);
    }
  }

  /** A connect or a send that fails at once closes the socket without any event. */
  private closeIfSocketless(): void {
    if (SOCKETLESS_STATES.includes(this.client.state)) this.close();
  }
}

function withNode(done: (answer: ZooKeeperReply) => void): Completion {
  return (status, _, stat, data) => done({ status, stat: stat ?? undefined, data: data?.toString() });
}
