import { type ChildProcess, fork } from "node:child_process";
import { abortable, type Deferred, deferred, scope } from "../../core/async.js";
import { CairnError, type ErrorCode } from "../../core/errors.js";
import type { Oracle, OracleSession } from "../oracle.js";
import { Watches } from "../watches.js";
import { parseConnectString } from "./connect-string.js";
import type { ZooKeeperOptions } from "./zookeeper.js";

export type ChildMethod = Exclude<keyof OracleSession, "timeoutMs" | "ended" | "close">;

export interface ChildRequest {
  readonly id: number;
  readonly method: ChildMethod | "connect";
  readonly args: unknown[];
  /** The last argument is a watch, which is reported under the path in the first. */
  readonly watches: boolean;
}

export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

export type ChildMessage =
  { id: number; value: unknown } | { id: number; failure: Failure } | { fired: string } | { ended: Failure };

/**
 * ZooKeeper for a program that may start other programs: each session runs in a small process of its own.
 *
 * The C client's socket is inherited by every child process. When the client closes it, the child's copy keeps it in
 * the parent's event loop, which then spins, and hangs up whichever socket is next given the same number.
 */
export class ChildProcessZooKeeper implements Oracle {
  readonly description: string;

  constructor(private readonly options: ZooKeeperOptions) {
    parseConnectString(options.connectString);
    this.description = `ZooKeeper at ${options.connectString}`;
  }

  async connect(signal?: AbortSignal): Promise<OracleSession> {
    signal?.throwIfAborted();
    const child = new SessionProcess(this.description);
    const call =
      <T>(method: ChildMethod) =>
      (...args: unknown[]): Promise<T> =>
        child.call(method, args);
    try {
      return {
        timeoutMs: await abortable(child.call<number>("connect", [this.options]), signal),
        ended: child.ended,
        get: call("get"),
        create: call("create"),
        set: call("set"),
        createSequential: call("createSequential"),
        children: call("children"),
        watchExisting: call("watchExisting"),
        remove: call("remove"),
        sync: call("sync"),
        confirm: call("confirm"),
        close: () => child.close(),
      };
    } catch (error) {
      await child.close();
      throw error;
    }
  }
}

/** The child closes its session and exits when its channel closes, so it never outlives this process. */
class SessionProcess {
  private readonly lifetime = scope();
  readonly ended = this.lifetime.signal;
  private readonly child: ChildProcess;
  private readonly exited = deferred();
  private readonly answers = new Map<number, { answer: Deferred<unknown>; watch?: () => void }>();
  private readonly watches = new Watches(this.ended);
  private lastId = 0;

  constructor(private readonly description: string) {
    // Detached, so that a Ctrl-C meant for this program does not end its locks before it has cleaned up.
    this.child = fork(new URL("child-main.js", import.meta.url), {
      detached: true,
      execArgv: [],
      stdio: ["ignore", "ignore", "ignore", "ipc"],
    });
    this.child.on("message", (message: ChildMessage) => this.receive(message));
    const gone = (cause: unknown): void => {
      this.end(
        new CairnError("unavailable", `The process that held the session with ${description} has ended.`, { cause }),
      );
      this.exited.resolve();
    };
    this.child.on("error", gone).on("exit", gone);
  }

  async call<T>(method: ChildRequest["method"], args: unknown[]): Promise<T> {
    this.ended.throwIfAborted();
    const [id, answer] = [++this.lastId, deferred<unknown>()];
    const values = args.filter((value) => value !== undefined && typeof value !== "function");
    const onChange = args.find((value) => typeof value === "function") as (() => void) | undefined;
    const watch = onChange && ((): void => this.watches.add(args[0] as string, onChange));
    this.answers.set(id, { answer, watch });
    this.child.send({ id, method, args: values, watches: watch !== undefined } satisfies ChildRequest);
    return (await answer.promise) as T;
  }

  close(): Promise<void> {
    this.end(new CairnError("unavailable", `The session with ${this.description} was closed.`));
    return this.exited.promise;
  }

  private receive(message: ChildMessage): void {
    if ("ended" in message) return this.end(new CairnError(message.ended.code, message.ended.message));
    if ("fired" in message) return this.watches.fire(message.fired);
    const { answer, watch } = this.answers.get(message.id) ?? {};
    this.answers.delete(message.id);
    if ("failure" in message) return answer?.reject(new CairnError(message.failure.code, message.failure.message));
    // A call that answers false has left no watch.
    if (message.value !== false) watch?.();
    answer?.resolve(message.value);
  }

  private end(reason: CairnError): void {
    this.lifetime.abort(reason);
    for (const { answer } of this.answers.values()) answer.reject(this.ended.reason);
    this.answers.clear();
    if (this.child.connected) this.child.disconnect();
  }
}
