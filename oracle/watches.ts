/** One session's one-shot watches. A callback that is added twice for a path is called once. */
export class Watches {
  private readonly callbacks = new Map<string, Set<() => void>>();

  constructor(private readonly sessionEnded: AbortSignal) {}

  add(path: string, onChange: () => void): void {
    this.callbacks.set(path, (this.callbacks.get(path) ?? new Set()).add(onChange));
  }

  fire(path: string): void {
    // Each in a task of its own, so that a callback that throws cannot break the write that woke it.
    for (const onChange of this.callbacks.get(path) ?? [])
      queueMicrotask(() => {
        if (!this.sessionEnded.aborted) onChange();
      });
    this.callbacks.delete(path);
  }
}
