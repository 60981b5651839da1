import { ignore, scope, sleep } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { type Cancel, systemClock } from "../../core/runtime.js";
import type { OracleSession, Znode } from "../oracle.js";
import { BEATS_PER_TIMEOUT, SessionLife } from "../session-life.js";
import { Watches } from "../watches.js";
import { OWN_NODES } from "../znodes.js";
import { aclFor } from "./acl.js";
import { type ZooKeeperReply, type SessionCredentials, Status, type ZooKeeperConnection } from "./connection.js";
import { type Dialer, passThroughQuorum } from "./dialer.js";

const LAST_ANSWERS_MS = 250;
export interface SessionOptions {
  readonly description: string;
  readonly chroot: string;
  readonly requestedTimeoutMs: number;
  readonly dialer: Dialer;
  /** If there are any, only their holders can change the nodes that this session creates. */
  readonly passwords: readonly string[];
  /** Logged in with, but given no rights. */
  readonly formerPasswords: readonly string[];
}

/**
 * Only a server can report expiry, so a session that has reached none for this many timeouts is given up. By default an
 * ensemble takes nearly two to replace a leader that has gone silent.
 */
const TIMEOUTS_UNTIL_GIVEN_UP = 3;

/**
 * A server that is silent for this part of the timeout is left for another. The C client would wait for two thirds,
 * which is longer than a lease or a lock lasts.
 */
const LONGEST_SILENCE = 1 / 5;
const TOLERATED_SILENCE_MS = 1000;

/** A session, carried from one connection to the next. */
export class ZooKeeperSession implements OracleSession {
  private readonly lifetime = scope();
  readonly ended: AbortSignal = this.lifetime.signal;
  timeoutMs: number;
  private credentials: SessionCredentials | undefined;
  private connection: ZooKeeperConnection | undefined;
  private readonly life = new SessionLife(systemClock);
  private readonly watches = new Watches(this.ended);
  /** For each watched path, the write that its watchers have seen; none if they found it missing. */
  private readonly watchedWrites = new Map<string, number | undefined>();

  private passwords: readonly string[];

  private constructor(private readonly options: SessionOptions) {
    this.passwords = options.passwords;
    this.timeoutMs = options.requestedTimeoutMs;
  }

  static async open(options: SessionOptions, signal: AbortSignal): Promise<ZooKeeperSession> {
    const session = new ZooKeeperSession(options);
    let connection = await session.dial(signal);
    while (connection.expired) connection = await session.dial(signal);
    session.adopt(connection);
    void session.stayConnected(connection);
    return session;
  }

  async get(path: string, onChange?: () => void): Promise<Znode | undefined> {
    const fullPath = this.options.chroot + path;
    const { stat, data = "" } = await (onChange ? this.readAndWatch(fullPath, onChange) : this.read(fullPath, false));
    return stat && { data, version: stat.version, owned: stat.createdInThisSession };
  }

  create(path: string, data: string, kind: "persistent" | "ephemeral"): Promise<boolean> {
    return this.createAt(this.options.chroot + path, data, kind);
  }

  async set(path: string, data: string, version: number): Promise<boolean> {
    const fullPath = this.options.chroot + path;
    const connection = this.liveConnection();
    // ZooKeeper would take -1 to mean any version.
    if (version < 0) return false;
    const reply = await connection.set(fullPath, data, version);
    return this.check(reply, fullPath, Status.badVersion, Status.noNode).status === Status.ok;
  }

  async createSequential(folder: string, prefix: string, data: string): Promise<string> {
    const fullFolder = this.options.chroot + folder;
    for (;;) {
      const reply = await this.liveConnection().create(`${fullFolder}/${prefix}`, data, "ephemeralSequential");
      const { status, created = "" } = this.check(reply, fullFolder, Status.noNode);
      if (status === Status.ok) return (await this.protect(created), created.slice(fullFolder.length + 1));
      await this.createAt(fullFolder, "", "persistent");
    }
  }

  async children(path: string): Promise<string[]> {
    const fullPath = this.options.chroot + path;
    return this.check(await this.liveConnection().children(fullPath), fullPath, Status.noNode).children ?? [];
  }

  async watchExisting(path: string, onChange: () => void): Promise<boolean> {
    const fullPath = this.options.chroot + path;
    const { stat } = await this.read(fullPath, true);
    if (!stat) return false;
    this.watches.add(fullPath, onChange);
    this.watchedWrites.set(fullPath, stat.mzxid);
    return true;
  }

  async remove(path: string): Promise<boolean> {
    const fullPath = this.options.chroot + path;
    const reply = await this.liveConnection().remove(fullPath);
    return this.check(reply, fullPath, Status.noNode, Status.notEmpty).status === Status.ok;
  }

  async sync(): Promise<void> {
    this.check(await passThroughQuorum(this.liveConnection()), "/");
  }

  confirm(): Promise<number> {
    return this.life.confirm({
      toLeader: async () => this.check(await this.liveConnection().reachLeader(), "/"),
      throughQuorum: () => this.sync(),
    });
  }

  async close(): Promise<void> {
    // An answer that is left unread resets the socket, and ZooKeeper may then miss the close and wait for the expiry.
    if (this.connection?.isAwaitingAnswers) await this.connection.untilAnswered(LAST_ANSWERS_MS);
    this.end("was closed");
  }

  async createChroot(): Promise<void> {
    let path = "";
    for (const name of this.options.chroot.split("/").slice(1)) {
      path += `/${name}`;
      // Looking first, because creating an existing node is refused where its parent is not ours to write.
      if (!(await this.exists(path, false)).stat) await this.createOpen(path, "", "persistent");
    }
  }

  /**
   * Sets the ACL on the chroot and Cairn's nodes. The chroot goes first, since a parent's ACL decides who may create
   * and delete its children.
   */
  private async protectChroot(): Promise<void> {
    const { chroot } = this.options;
    await this.protect(chroot);
    for (const path of OWN_NODES) await this.protect(chroot + path);
  }

  /** If this fails because the connection is down, the next one sets the ACL. */
  async changePasswords(passwords: readonly string[]): Promise<void> {
    this.passwords = passwords;
    this.connection?.logIn(passwords);
    await this.protectChroot();
  }

  /** Sets a node's ACL. This is a second step, because the package can only create nodes that are open to all. */
  private async protect(fullPath: string): Promise<void> {
    const { passwords } = this;
    if (passwords.length > 0)
      this.check(await this.liveConnection().setAcl(fullPath, aclFor(passwords)), fullPath, Status.noNode);
  }

  private async createAt(fullPath: string, data: string, kind: "persistent" | "ephemeral"): Promise<boolean> {
    const created = await this.createOpen(fullPath, data, kind);
    if (created) await this.protect(fullPath);
    return created;
  }

  private async createOpen(fullPath: string, data: string, kind: "persistent" | "ephemeral"): Promise<boolean> {
    const reply = await this.liveConnection().create(fullPath, data, kind);
    return this.check(reply, fullPath, Status.nodeExists).status === Status.ok;
  }

  private async read(fullPath: string, watch: boolean): Promise<ZooKeeperReply> {
    return this.check(await this.liveConnection().get(fullPath, watch), fullPath, Status.noNode);
  }

  private async exists(fullPath: string, watch: boolean): Promise<ZooKeeperReply> {
    return this.check(await this.liveConnection().exists(fullPath, watch), fullPath, Status.noNode);
  }

  private async readAndWatch(fullPath: string, onChange: () => void): Promise<ZooKeeperReply> {
    for (;;) {
      const reply = await this.read(fullPath, true);
      const createdMeanwhile = !reply.stat && (await this.exists(fullPath, true)).stat !== undefined;
      if (createdMeanwhile) continue;
      this.watches.add(fullPath, onChange);
      this.watchedWrites.set(fullPath, reply.stat?.mzxid);
      return reply;
    }
  }

  private nodeChanged(fullPath: string): void {
    this.watchedWrites.delete(fullPath);
    this.watches.fire(fullPath);
  }

  private liveConnection(): ZooKeeperConnection {
    this.ended.throwIfAborted();
    if (!this.connection) throw this.connectionLost();
    return this.connection;
  }

  private check(reply: ZooKeeperReply, fullPath: string, ...expected: number[]): ZooKeeperReply {
    if (reply.status === Status.ok || expected.includes(reply.status)) return reply;
    this.ended.throwIfAborted();
    const { description } = this.options;
    switch (reply.status) {
      case Status.connectionLoss:
        throw this.connectionLost();
      case Status.noAuth:
        throw new CairnError(
          "denied",
          `${description} denies access to ${quote(fullPath)}; give the cluster's secret, or check the node's ACL.`,
        );
      case Status.noNode:
      case Status.noChildrenForEphemerals:
        throw new CairnError("unavailable", `Cannot create ${quote(fullPath)}: it has no persistent parent.`);
      default:
        throw new CairnError("unavailable", `${description} answered error ${reply.status} for ${quote(fullPath)}.`);
    }
  }

  private connectionLost(): CairnError {
    return new CairnError("unavailable", `The connection to ${this.options.description} is down.`);
  }

  private dial(signal: AbortSignal): Promise<ZooKeeperConnection> {
    const onNodeChanged = (fullPath: string): void => this.nodeChanged(fullPath);
    const { timeoutMs: sessionTimeoutMs, credentials } = this;
    const { dialer } = this.options;
    const passwords = [...this.passwords, ...this.options.formerPasswords];
    return dialer.dial({ sessionTimeoutMs, credentials, passwords, onNodeChanged }, signal);
  }

  private adopt(connection: ZooKeeperConnection): void {
    this.connection = connection;
    // They may have changed since it was dialled.
    connection.logIn(this.passwords);
    this.credentials = connection.granted?.credentials ?? this.credentials;
    this.timeoutMs = connection.granted?.timeoutMs ?? this.timeoutMs;
    this.life.connected(connection.dialled, this.timeoutMs);
    if (this.ended.aborted) connection.close();
    this.keepBeating(connection).catch(ignore);
  }

  /** For as long as the connection is the session's. Silence is counted in beats, so that a stall here is not taken for it. */
  private async keepBeating(connection: ZooKeeperConnection): Promise<void> {
    const beat = async (): Promise<unknown> => this.check(await connection.exists("/", false), "/", Status.noAuth);
    const beatMs = this.timeoutMs / BEATS_PER_TIMEOUT;
    const mostSilentBeats = Math.round(Math.max(this.timeoutMs * LONGEST_SILENCE, TOLERATED_SILENCE_MS) / beatMs);
    for (let silentBeats = 0; this.connection === connection;) {
      const { answers } = connection;
      if (silentBeats === 0) this.life.beat(beat).catch(ignore);
      await sleep(systemClock, beatMs, this.ended);
      silentBeats = connection.answers === answers ? silentBeats + 1 : 0;
      if (silentBeats >= mostSilentBeats && this.options.dialer.hasChoice) connection.hangUp();
    }
  }

  private async stayConnected(first: ZooKeeperConnection): Promise<void> {
    let connection = first;
    for (;;) {
      await connection.closed;
      this.connection = undefined;
      if (connection.expired) return this.end("has expired");
      const cancelGivingUp = this.giveUpLater();
      try {
        connection = await this.dial(this.ended);
      } catch (cause) {
        return this.end("could not be resumed", cause);
      } finally {
        cancelGivingUp();
      }
      this.adopt(connection);
      await this.restoreWatches(connection);
      // The break may have come between making a node and protecting it.
      await this.protectChroot().catch(ignore);
    }
  }

  private giveUpLater(): Cancel {
    const delayMs = TIMEOUTS_UNTIL_GIVEN_UP * this.timeoutMs;
    return systemClock.after(delayMs, () => this.end(`was given up after ${delayMs} ms without a server`));
  }

  /** Watches belong to a connection. Sets them again, and fires those whose node changed in between. */
  private async restoreWatches(connection: ZooKeeperConnection): Promise<void> {
    const restored = [...this.watchedWrites].map(async ([fullPath, seenWrite]) => {
      const { status, stat } = await connection.exists(fullPath, true);
      if (status === Status.connectionLoss) return;
      const watching = status === Status.ok || status === Status.noNode;
      if (!watching || stat?.mzxid !== seenWrite) this.nodeChanged(fullPath);
    });
    await Promise.all(restored);
  }

  private end(how: string, cause?: unknown): void {
    const message = `The session with ${this.options.description} ${how}.`;
    this.lifetime.abort(new CairnError("unavailable", message, cause === undefined ? {} : { cause }));
    this.connection?.close();
  }
}
