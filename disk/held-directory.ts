import { type BigIntStats, closeSync, constants, existsSync, fstatSync, openSync, statSync } from "node:fs";
import { join } from "node:path";
import { deferred } from "../core/async.js";
import { CairnError, quote, systemCode } from "../core/errors.js";

const CHECK_MS = 1000;
/** Other errors, such as a denied permission, leave open what the path leads to. */
const GONE_CODES = new Set(["ENOENT", "ENOTDIR", "ESTALE", "ENOTCONN", "ENODEV"]);

/**
 * A directory, and not its name. Once its disk is unmounted the name leads to the bare mount point, where a file that
 * is looked for seems lost, and one that is written soon will be.
 */
export class HeldDirectory {
  private readonly descriptor: number;
  /** On Linux it leads through the descriptor, so nothing can be swapped between a check and a use. */
  private readonly route: string;
  /** By path. Each is held open, so no other file can be given its number. */
  private readonly identities = new Map<string, BigIntStats>();
  private readonly loss = deferred<CairnError>();
  private readonly timer: NodeJS.Timeout;
  private failure: CairnError | undefined;
  private users = 0;
  private closed = false;

  constructor(readonly path: string) {
    this.descriptor = openSync(path, constants.O_RDONLY | constants.O_DIRECTORY);
    this.identities.set(path, fstatSync(this.descriptor, { bigint: true }));
    const link = `/proc/self/fd/${this.descriptor}`;
    this.route = existsSync(link) ? link : path;
    this.timer = setInterval(() => this.findLoss(), CHECK_MS).unref();
  }

  /** Resolves once the path has been seen to lead elsewhere, even if nobody is using the directory. */
  get lost(): Promise<CairnError> {
    return this.loss.promise;
  }

  /** The directory also counts as lost if this file in it, which the caller keeps open, is removed or replaced. */
  watch(name: string): void {
    const path = join(this.path, name);
    this.identities.set(path, statSync(join(this.route, name), { bigint: true }));
  }

  /** A loss is final, since what happened in the meantime is unknown. */
  findLoss(): CairnError | undefined {
    for (const [path, identity] of this.identities) {
      if (this.failure || leadsTo(path, identity)) continue;
      this.failure = new CairnError(
        "unavailable",
        `${quote(path)} has been unmounted, moved or removed while in use; put it back, and then start again.`,
      );
      this.loss.resolve(this.failure);
    }
    return this.failure;
  }

  check(): void {
    const loss = this.findLoss();
    if (loss) throw loss;
  }

  /** Gives `work` a path to the directory. Neither its result nor its error is believed if the directory is lost. */
  async use<T>(work: (route: string) => Promise<T>): Promise<T> {
    if (this.closed) throw new CairnError("unavailable", `The directory ${quote(this.path)} has been closed.`);
    // Without a route through the descriptor, this narrows the moment in which the path could lead elsewhere.
    if (this.failure || this.route === this.path) this.check();
    this.users++;
    try {
      return await work(this.route);
    } catch (error) {
      if (error instanceof Error) error.message = error.message.replaceAll(this.route, () => this.path);
      throw error;
    } finally {
      if (--this.users === 0 && this.closed) closeSync(this.descriptor);
      this.check();
    }
  }

  /** For a quick call that changes nothing. */
  peek<T>(look: (route: string) => T): T {
    return look(this.closed ? this.path : this.route);
  }

  /** The descriptor outlasts the work that is under way, which would otherwise follow its number to another file. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    clearInterval(this.timer);
    if (this.users === 0) closeSync(this.descriptor);
  }
}

function leadsTo(path: string, identity: BigIntStats): boolean {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    return dev === identity.dev && ino === identity.ino;
  } catch (error) {
    return !GONE_CODES.has(systemCode(error) ?? "");
  }
}
