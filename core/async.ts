import type { Cancel, Clock } from "./runtime.js";

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}

export function deferred<T = void>(): Deferred<T> {
  let resolve!: (value: T) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

export function ignore(): void {
  // For outcomes that are reported elsewhere, or that no caller is waiting for.
}

/** Nearly every call watches a signal, and a set is many times quicker to join and leave than an EventTarget. */
class Watchers extends Set<() => void> {
  handleEvent(): void {
    for (const listener of this) listener();
  }
}

const watchersBySignal = new WeakMap<AbortSignal, Watchers>();

/** Calls back when the signal aborts, or at once if it has. */
export function onAbort(signal: AbortSignal | undefined, callback: (reason: unknown) => void): Cancel {
  if (!signal) return ignore;
  const listener = (): void => callback(signal.reason);
  if (signal.aborted) return (listener(), ignore);
  const watchers = watchersBySignal.get(signal) ?? new Watchers();
  if (watchers.size === 0) {
    watchersBySignal.set(signal, watchers);
    signal.addEventListener("abort", watchers, { once: true });
  }
  watchers.add(listener);
  return () => {
    if (watchers.delete(listener) && watchers.size === 0) signal.removeEventListener("abort", watchers);
  };
}

/** An AbortController that follows its parents, and lets go of them when it aborts. Always abort it when done. */
export function scope(...parents: (AbortSignal | undefined)[]): AbortController {
  const controller = new AbortController();
  const releases = parents.map((parent) => onAbort(parent, (reason) => controller.abort(reason)));
  onAbort(controller.signal, () => releases.forEach((release) => release()));
  return controller;
}

/** Stops waiting when the signal aborts. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const release = onAbort(signal, reject);
    work.then(resolve, reject).then(release, ignore);
  });
}

export async function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  const elapsed = deferred();
  const cancel = clock.after(delayMs, elapsed.resolve);
  try {
    await abortable(elapsed.promise, signal);
  } finally {
    cancel();
  }
}

/** The results are in the items' order. After a failure no further item is begun, and those under way are awaited. */
export async function mapConcurrently<T, R>(
  items: readonly T[],
  atOnce: number,
  map: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  const failures: unknown[] = [];
  const queue = items.entries();
  async function work(): Promise<void> {
    for (const [index, item] of queue) {
      if (failures.length > 0) return;
      await map(item).then(
        (result) => (results[index] = result),
        (error: unknown) => failures.push(error),
      );
    }
  }
  await Promise.all(Array.from({ length: Math.min(atOnce, items.length) }, work));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** Lets tasks sleep until some state changes. */
export class Notifier {
  private readonly listeners = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  notify(): void {
    for (const listener of this.listeners) listener();
  }

  /** Resolves true once the condition holds, or false when the time is up. */
  until(condition: () => boolean, options: { timeoutMs?: number; signal?: AbortSignal } = {}): Promise<boolean> {
    const { timeoutMs, signal } = options;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (condition()) return resolve(true);
      const stop = (): void => {
        cancelTimer();
        stopWatching();
        this.listeners.delete(listener);
      };
      const listener = (): void => {
        if (condition()) resolve((stop(), true));
      };
      const cancelTimer =
        timeoutMs === undefined ? ignore : this.clock.after(timeoutMs, () => resolve((stop(), false)));
      const stopWatching = onAbort(signal, (reason) => reject((stop(), reason as Error)));
      this.listeners.add(listener);
    });
  }
}

/** Runs tasks one at a time, in the order they were given. */
export class Mutex {
  private tail: Promise<unknown> = Promise.resolve();
  private running = false;

  /** For assertions. It says that some task is running, and not which. */
  get held(): boolean {
    return this.running;
  }

  run<T>(task: () => Promise<T> | T): Promise<T> {
    const result = this.tail.then(() => ((this.running = true), task()));
    const release = (): void => void (this.running = false);
    this.tail = result.then(release, release);
    return result;
  }
}

/** Gives each caller the outcome of a run that begins after its call. Callers that wait together share one. */
export class SharedRun {
  private readonly turn = new Mutex();
  private next: Promise<void> | undefined;

  constructor(private readonly work: () => Promise<void>) {}

  run(): Promise<void> {
    return (this.next ??= this.turn.run(() => {
      this.next = undefined;
      return this.work();
    }));
  }
}

/** A mutex for each key. */
export class KeyedMutex {
  private readonly lastInLine = new Map<string, Promise<void>>();

  /** It joins the lines of all the keys at one moment, so their order does not matter. */
  async run<T>(keys: Iterable<string>, work: () => Promise<T>): Promise<T> {
    const wanted = [...new Set(keys)];
    const ahead = wanted.flatMap((key) => this.lastInLine.get(key) ?? []);
    const turn = deferred();
    for (const key of wanted) this.lastInLine.set(key, turn.promise);
    try {
      await Promise.all(ahead);
      return await work();
    } finally {
      for (const key of wanted) if (this.lastInLine.get(key) === turn.promise) this.lastInLine.delete(key);
      turn.resolve();
    }
  }
}

/** Hands values from callbacks to one consumer. It has no bound of its own: the producer keeps to a window. */
export class Channel<T> implements AsyncIterable<T> {
  private values: T[] = [];
  private closed: { failed: boolean; error?: unknown } | undefined;
  private wake: () => void = ignore;

  push(value: T): void {
    if (this.closed) return;
    this.values.push(value);
    this.wake();
  }

  end(): void {
    this.closed ??= { failed: false };
    this.wake();
  }

  /** The consumer gets the error after the values that were pushed before it. */
  fail(error: unknown): void {
    this.closed ??= { failed: true, error };
    this.wake();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T> {
    for (;;) {
      while (this.values.length > 0) yield this.values.shift() as T;
      if (this.closed?.failed) throw this.closed.error;
      if (this.closed) return;
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }
}
