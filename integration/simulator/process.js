/** One run of a program. Its events wait while it is paused, and are lost once it is dead. */
export class Process {
  alive = true;
  /** Its machine went down with it, so its peers are not even refused. */
  silent = false;
  #backlog;

  constructor(world, name) {
    const { scheduler, random } = world;
    this.name = name;
    this.scheduler = scheduler;
    const log = (fields, message) => world.trace(() => `${name}: ${message} ${JSON.stringify(fields)}`);
    const hex = () =>
      random
        .between(0, 2 ** 32 - 1)
        .toString(16)
        .padStart(8, "0");
    this.runtime = {
      clock: {
        nowMs: () => scheduler.nowMs,
        wallMs: () => Math.floor(scheduler.nowMs) + (world.clockErrorsMs.get(name) ?? 0),
        // Even an immediate takes a moment, so that a loop of them cannot stop time.
        after: (delayMs, callback) => this.after(Math.max(delayMs, 0.01), callback),
      },
      random,
      randomId: () => hex() + hex() + hex() + hex(),
      log: { debug: log, info: log, warn: log, error: log },
    };
  }

  get responsive() {
    return this.alive && !this.#backlog;
  }

  after(delayMs, callback) {
    let cancelled = false;
    const fire = () => {
      if (cancelled || !this.alive) return;
      if (this.#backlog) this.#backlog.push(fire);
      else callback();
    };
    const cancel = this.scheduler.after(delayMs, fire);
    return () => ((cancelled = true), cancel());
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  pause() {
    this.#backlog ??= [];
  }

  /** What piled up comes in no particular order, as timers and sockets do after a real pause. */
  resume() {
    for (const fire of this.#backlog ?? []) this.scheduler.after(this.runtime.random(), fire);
    this.#backlog = undefined;
  }
}
