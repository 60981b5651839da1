import { scope } from "../../core/async.js";
import { CairnError, type ErrorCode, messageOf } from "../../core/errors.js";
import { KiB, SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import { Throttle } from "../local/throttle.js";
import type { Change, FileInfo, Problem, Progress, Summary, TransferOptions } from "../types/types.js";
import { type Filter, filterFor } from "./filter.js";
import { isMarker } from "./paths.js";

/**
 * How many tasks of each size run at once. Small files wait on round trips and flushes, which they share. Large ones
 * wait on bandwidth, and each holds buffers. Any may hold a local file open, and together they fit a limit of 256.
 */
const LANES = [
  { mostBytes: 16 * KiB, atOnce: 128 },
  { mostBytes: SMALL_TRANSFER_BYTES, atOnce: 64 },
  { mostBytes: Infinity, atOnce: 4 },
];
/** A small file crosses the network in one piece, so under a limit on the rate few may be under way. */
const RATE_FOR_EACH_SMALL = 64 * KiB;

/** These would fail every other file too. */
const FATAL_CODES = new Set<ErrorCode>(["unavailable", "no_space", "denied"]);

/** Which files a transfer sends: all, those that differ, or those that differ before it deletes what is extra. */
export type TransferMode = "all" | "changed" | "changed-then-delete";

export interface Task {
  /** The path to name if the task fails. */
  readonly path: string;
  /** How many bytes pass through the client. */
  readonly bytes?: number;
  /** How many bytes the stores may have to fetch from each other. */
  readonly copiedBytes?: number;
  /** Resolves to what it changed, if anything. */
  run(onBytes: (bytes: number) => void): Promise<Change | "unchanged" | undefined>;
}

/** One call on many files. It runs their tasks concurrently, and keeps the progress and the summary. */
export class Job {
  readonly dryRun: boolean;
  readonly throttle: Throttle;
  private readonly summary: Summary = { files: 0, bytes: 0, unchanged: 0, deleted: 0, problems: [] };
  private readonly progress: Progress = { files: 0, totalFiles: 0, bytes: 0, totalBytes: 0 };
  private readonly failures: unknown[] = [];
  private readonly lifetime: AbortController;

  private constructor(
    private readonly options: TransferOptions,
    readonly filter: Filter,
  ) {
    this.dryRun = Boolean(options.dryRun);
    this.lifetime = scope(options.signal);
    this.throttle = new Throttle(options.bytesPerSecond, this.signal);
  }

  static async run(options: TransferOptions, work: (job: Job) => Promise<void>): Promise<Summary> {
    const job = new Job(options, await filterFor(options));
    try {
      job.signal.throwIfAborted();
      await work(job);
    } finally {
      job.lifetime.abort();
    }
    if (job.hasFailed && !options.onProblem) throw combined(job.failures);
    return job.summary;
  }

  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  get hasFailed(): boolean {
    return this.failures.length > 0;
  }

  /** Those of a folder's files that pass the filter. */
  taken<File extends FileInfo>(files: readonly File[], folder: string): File[] {
    return files.filter(({ path }) => this.filter.takes(path.slice(folder.length)));
  }

  skip(path: string, message: string): void {
    this.report({ path, message, skipped: true });
  }

  fail(path: string, error: unknown): void {
    this.failures.push(error);
    this.report({ path, message: messageOf(error), skipped: false });
  }

  /** Settles only when every task that began has ended, so that each has cleaned up. */
  async perform(tasks: readonly Task[]): Promise<void> {
    this.progress.totalFiles += tasks.length;
    for (const { bytes = 0 } of tasks) this.progress.totalBytes += bytes;
    this.advance(0, 0);
    const { bytesPerSecond = Infinity } = this.throttle;
    const laneOf = ({ bytes = 0, copiedBytes = 0 }: Task): unknown =>
      LANES.find(({ mostBytes }) => Math.max(bytes, Math.min(copiedBytes, SMALL_TRANSFER_BYTES)) <= mostBytes);
    await Promise.all(
      LANES.flatMap((lane) =>
        this.workers(
          tasks.filter((task) => laneOf(task) === lane),
          lane.mostBytes === Infinity
            ? lane.atOnce
            : Math.min(lane.atOnce, Math.ceil(bytesPerSecond / RATE_FOR_EACH_SMALL)),
        ),
      ),
    );
    this.signal.throwIfAborted();
  }

  private workers(tasks: readonly Task[], count: number): Promise<void>[] {
    const queue = tasks.values();
    return Array.from({ length: Math.min(count, tasks.length) }, async () => {
      for (const task of queue) {
        if (this.signal.aborted) return;
        await this.attempt(task).catch((error: unknown) => this.lifetime.abort(error));
      }
    });
  }

  private async attempt(task: Task): Promise<void> {
    const { bytes: total = 0 } = task;
    let counted = 0;
    const onBytes = (bytes: number): void => {
      this.advance(0, Math.min(bytes, total) - counted);
      counted = Math.min(bytes, total);
    };
    const outcome = await task.run(onBytes).catch((error: unknown) => {
      if (this.signal.aborted || (error instanceof CairnError && FATAL_CODES.has(error.code))) throw error;
      this.fail(task.path, error);
    });
    if (outcome === "unchanged") this.summary.unchanged++;
    else if (outcome) this.record(outcome);
    this.advance(1, total - counted);
  }

  private record(change: Change): void {
    const files = isMarker(change) ? 0 : 1;
    if (change.action === "delete") this.summary.deleted += files;
    else {
      this.summary.files += files;
      this.summary.bytes += change.size;
    }
    this.options.onChange?.(change);
  }

  private report(problem: Problem): void {
    this.summary.problems.push(problem);
    this.options.onProblem?.(problem);
  }

  private advance(files: number, bytes: number): void {
    this.progress.files += files;
    this.progress.bytes += bytes;
    this.options.onProgress?.({ ...this.progress });
  }
}

function combined(failures: unknown[]): unknown {
  const [first] = failures;
  if (failures.length === 1) return first;
  return new CairnError(
    first instanceof CairnError ? first.code : "invalid",
    `There were ${failures.length} failures, and this was the first: ${messageOf(first)}`,
    {
      cause: new AggregateError(failures),
      outcomeUnknown: failures.some((error) => error instanceof CairnError && error.outcomeUnknown),
    },
  );
}
