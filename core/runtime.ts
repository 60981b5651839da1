/** Time, randomness and logging are passed in, so that the simulator can replay a run exactly. */
export interface Runtime {
  readonly clock: Clock;
  /** Uniform in [0, 1). */
  readonly random: () => number;
  /** 32 hexadecimal digits that nobody else will draw. */
  readonly randomId: () => string;
  readonly log: Logger;
}

export type Cancel = () => void;

export interface Clock {
  /** Monotonic: only differences mean anything. */
  nowMs(): number;
  /** Since the Unix epoch. It may jump either way. */
  wallMs(): number;
  /** A delay of 0 runs the callback once pending I/O has had its turn. */
  after(delayMs: number, callback: () => void): Cancel;
}

type LogMethod = (fields: Record<string, unknown>, message: string) => void;

/** Messages are constants; whatever varies, and all of users' text, goes in the fields. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

const ignore = (): void => undefined;

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** setTimeout fires at once when given more than this. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  nowMs: () => performance.now(),
  wallMs: () => Date.now(),
  after(delayMs, callback) {
    if (delayMs <= 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(callback, Math.min(delayMs, LONGEST_TIMER_MS));
    return () => clearTimeout(timer);
  },
};

export function systemRuntime(log: Logger = silentLogger): Runtime {
  return { clock: systemClock, random: Math.random, randomId: () => crypto.randomUUID().replaceAll("-", ""), log };
}
