/** A value from a file that a running server may read again, such as its certificate. */
export class Renewable<T> {
  private readonly listeners: ((value: T) => void)[] = [];

  constructor(private value: T) {}

  /** A value that is made again whenever one of its parts is renewed. */
  static madeOf<T>(parts: readonly (Pick<Renewable<unknown>, "onRenewed"> | undefined)[], make: () => T): Renewable<T> {
    const made = new Renewable(make());
    for (const part of parts) part?.onRenewed(() => made.renew(make()));
    return made;
  }

  get current(): T {
    return this.value;
  }

  renew(value: T): void {
    this.value = value;
    for (const listener of this.listeners) listener(value);
  }

  /** For the life of the process. */
  onRenewed(listener: (value: T) => void): void {
    this.listeners.push(listener);
  }
}
