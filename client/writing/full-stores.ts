import { sleep } from "../../core/async.js";
import { hasCode } from "../../core/errors.js";
import type { WriteResult } from "../../transfer/write-result.js";
import type { Operation } from "../connection/operation.js";

const SECOND_CHANCES = 2;
const PAUSE_MS = 100;

/** The stores that have refused one write for lack of room, which the leader may believe them to have. */
export class FullStores {
  private readonly known = new Set<string>();
  private chances = SECOND_CHANCES;

  constructor(private readonly operation: Operation) {}

  get addresses(): string[] {
    return [...this.known];
  }

  /** True if it learns of a further store, so that another chain is worth asking for. */
  note({ refusal, full }: Pick<WriteResult, "refusal" | "full">, chain: readonly string[]): boolean {
    const before = this.known.size;
    // An older store does not say which of the chain it was.
    for (const address of full.length === 0 && hasCode(refusal, "no_space") ? chain : full) this.known.add(address);
    return this.known.size > before;
  }

  /**
   * Asks the leader for a chain. When no other stores are left, the full ones get another chance: their room may have
   * been set aside for a write that has since gone elsewhere.
   */
  async orAgain<T>(ask: () => Promise<T>): Promise<T> {
    try {
      return await ask();
    } catch (error) {
      if (!hasCode(error, "no_space") || this.known.size === 0 || this.chances-- <= 0) throw error;
      const { clock, random } = this.operation.context.runtime;
      await sleep(clock, PAUSE_MS * (0.5 + random()), this.operation.signal);
      this.known.clear();
      return ask();
    }
  }
}
