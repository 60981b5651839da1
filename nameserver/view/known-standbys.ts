import { parseAddress } from "../../core/address.js";
import { MAX_STANDBYS } from "../../core/limits.js";
import type { Clock } from "../../core/runtime.js";

const SILENCE_MS = 5000;

/** The standbys that have lately called the leader. The leader only names them, and relies on none. */
export class KnownStandbys {
  private readonly heard = new Map<string, { storeIds: readonly string[]; atMs: number }>();

  constructor(private readonly clock: Clock) {}

  note({ address, storeIds }: { address: string; storeIds: readonly string[] }): void {
    parseAddress(address);
    this.forgetSilent();
    if (this.heard.has(address) || this.heard.size < MAX_STANDBYS)
      this.heard.set(address, { storeIds, atMs: this.clock.nowMs() });
  }

  describe(registeredIds: readonly string[]): { address: string; stores: number; warm: boolean }[] {
    this.forgetSilent();
    return [...this.heard].map(([address, { storeIds }]) => {
      const stores = registeredIds.filter((id) => storeIds.includes(id)).length;
      return { address, stores, warm: stores > 0 && stores === registeredIds.length };
    });
  }

  private forgetSilent(): void {
    for (const [address, { atMs }] of this.heard)
      if (this.clock.nowMs() - atMs > SILENCE_MS) this.heard.delete(address);
  }
}
