import { abortable, onAbort, scope, sleep } from "../../core/async.js";
import { CairnError, hasCode } from "../../core/errors.js";
import { systemClock } from "../../core/runtime.js";
import type { Oracle, OracleSession } from "../oracle.js";
import { type ConnectString, parseConnectString } from "./connect-string.js";
import { Diagnosis } from "./diagnosis.js";
import { Dialer } from "./dialer.js";
import { ZooKeeperSession } from "./session.js";

export interface ZooKeeperOptions {
  /** `HOST:PORT[,HOST:PORT...][/CHROOT]` */
  readonly connectString: string;
  /** The timeout to ask for. The server may grant another. */
  readonly sessionTimeoutMs: number;
  /** Servers create a missing chroot. Clients do not, so that a mistyped one leaves nothing behind. */
  readonly createChroot: boolean;
  readonly connectTimeoutMs?: number;
  /** Puts the chroot and its nodes under an ACL, so that only the holders of these can change them. */
  readonly passwords?: readonly string[];
  /** The nodes' present ACL may admit only these. They are shown to ZooKeeper, and left out of the new ACL. */
  readonly formerPasswords?: readonly string[];
}

const DEFAULT_CONNECT_TIMEOUT_MS = 10_000;
const RETRY_PAUSE_MS = 100;

export class ZooKeeperOracle implements Oracle {
  readonly description: string;
  private readonly target: ConnectString;
  private readonly connectTimeoutMs: number;
  private readonly sessions = new Set<ZooKeeperSession>();

  constructor(private options: ZooKeeperOptions) {
    this.target = parseConnectString(options.connectString);
    this.description = `ZooKeeper at ${options.connectString}`;
    this.connectTimeoutMs = options.connectTimeoutMs ?? DEFAULT_CONNECT_TIMEOUT_MS;
    // Whoever may write a node's parent can replace it, and the root is not Cairn's to lock.
    if (options.passwords && this.target.chroot === "")
      throw new CairnError(
        "invalid",
        `A cluster with a secret needs a chroot of its own, such as ${options.connectString.replace(/\/$/, "")}/cairn.`,
      );
  }

  async connect(signal?: AbortSignal): Promise<OracleSession> {
    const connecting = scope(signal);
    const diagnosis = new Diagnosis(this.target.hosts);
    const cancelDiagnosis = systemClock.after(this.connectTimeoutMs / 2, () => void diagnosis.run(connecting.signal));
    const cancelDeadline = systemClock.after(this.connectTimeoutMs, () =>
      connecting.abort(this.unreachable(diagnosis)),
    );
    try {
      for (;;) {
        try {
          return await this.openSession(connecting.signal);
        } catch (error) {
          if (!hasCode(error, "unavailable")) throw error;
          await sleep(systemClock, RETRY_PAUSE_MS, connecting.signal);
        }
      }
    } finally {
      cancelDiagnosis();
      cancelDeadline();
      connecting.abort();
    }
  }

  /** For the open sessions too. The present ACL must admit one of the old passwords or one of these. */
  async changePasswords(passwords: readonly string[]): Promise<void> {
    this.options = { ...this.options, passwords };
    await Promise.all([...this.sessions].map((session) => session.changePasswords(passwords)));
  }

  private async openSession(signal: AbortSignal): Promise<OracleSession> {
    const { hosts, chroot } = this.target;
    const { sessionTimeoutMs: requestedTimeoutMs, createChroot, passwords = [], formerPasswords = [] } = this.options;
    const dialer = new Dialer(hosts, Math.min(requestedTimeoutMs, this.connectTimeoutMs));
    const session = await ZooKeeperSession.open(
      { description: this.description, chroot, requestedTimeoutMs, dialer, passwords, formerPasswords },
      signal,
    );
    this.sessions.add(session);
    onAbort(session.ended, () => this.sessions.delete(session));
    try {
      if (createChroot) await abortable(session.createChroot(), signal);
      // With the latest passwords, which may have changed meanwhile.
      await abortable(session.changePasswords(this.options.passwords ?? []), signal);
      return session;
    } catch (error) {
      await session.close();
      throw error;
    }
  }

  private unreachable({ advice }: Diagnosis): CairnError {
    const message = `${this.description} did not answer within ${this.connectTimeoutMs / 1000} s; ${advice}.`;
    return new CairnError("unavailable", message);
  }
}
