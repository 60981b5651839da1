/** Simulated time. Nothing happens except in its events, so a run depends on its seed alone. */
export class Scheduler {
  nowMs = 0;
  events = 0;
  #heap = [];
  #order = 0;

  /** Returns a function that cancels the event. */
  after(delayMs, callback) {
    const event = { atMs: this.nowMs + delayMs, order: this.#order++, callback };
    const heap = this.#heap;
    let position = heap.length;
    for (; position > 0 && precedes(event, heap[(position - 1) >> 1]); position = (position - 1) >> 1)
      heap[position] = heap[(position - 1) >> 1];
    heap[position] = event;
    return () => (event.callback = undefined);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs events until the work settles, and lets every promise chain run dry after each. */
  async run(work) {
    let settled = false;
    const outcome = work.finally(() => (settled = true));
    outcome.catch(() => {});
    while (!settled) {
      await new Promise((resolve) => process.nextTick(resolve));
      let event;
      do event = this.#pop();
      while (event && !event.callback);
      if (settled) break;
      if (!event) throw new Error("Nothing is left to happen, but the run has not ended.");
      this.nowMs = event.atMs;
      this.events++;
      event.callback();
    }
    return outcome;
  }

  #pop() {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    if (heap.length === 0) return first;
    let position = 0;
    for (let child = 1; child < heap.length; child = 2 * position + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], last)) break;
      heap[position] = heap[child];
      position = child;
    }
    heap[position] = last;
    return first;
  }
}

function precedes(a, b) {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}
