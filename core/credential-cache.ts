import { Notifier } from "./async.js";
import { type Credential, REVOCATION_MS } from "./credential.js";
import { CairnError, messageOf } from "./errors.js";
import { MAX_CREDENTIALS } from "./limits.js";
import type { Clock } from "./runtime.js";

/** A credential in use is asked about this often, so that its calls need not wait for the answer. */
const REFRESH_MS = 1000;
const RETRY_MS = 250;
const MOST_SLOTS = 2 * MAX_CREDENTIALS;

/** Resolves to undefined if the list has no such id. */
export type AskLeader = (id: string, timeoutMs: number) => Promise<Credential | undefined>;

export interface Patience {
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
}

interface Slot {
  credential: Credential | undefined;
  /** When the question was sent that has the latest answer. */
  knownAtMs: number;
  askedAtMs: number;
  failure?: unknown;
}

/**
 * What a server has lately heard from the leader about named credentials. Rule 19 (revoke): an answer counts only for
 * REVOCATION_MS from when its question was sent, so a revocation holds even on a server that is cut off.
 */
export class CredentialCache {
  private readonly slots = new Map<string, Slot>();
  private readonly answers: Notifier;

  constructor(
    private readonly clock: Clock,
    private readonly askLeader: AskLeader,
  ) {
    this.answers = new Notifier(clock);
  }

  /** Answers at once if it can. Fails with `unavailable` if the leader has not answered in time. */
  find(id: string, patience: Patience): Promise<Credential | undefined> | Credential | undefined {
    const slot = this.slotOf(id);
    if (!this.isCurrent(slot)) return this.awaitAnswer(id, slot, patience);
    if (slot.credential?.revokedMs === undefined) this.askUnlessRecently(id, slot, REFRESH_MS);
    return slot.credential;
  }

  /** The latest answer, however old, or undefined if there has been none. */
  lastAnswer(id: string): { readonly credential: Credential | undefined } | undefined {
    const slot = this.slots.get(id);
    return slot?.knownAtMs === -Infinity ? undefined : slot;
  }

  private slotOf(id: string): Slot {
    let slot = this.slots.get(id);
    if (slot) return slot;
    // Anyone can make a gateway ask about any id.
    if (this.slots.size >= MOST_SLOTS) this.slots.clear();
    this.slots.set(id, (slot = { credential: undefined, knownAtMs: -Infinity, askedAtMs: -Infinity }));
    return slot;
  }

  private isCurrent({ credential, knownAtMs }: Slot): boolean {
    return credential?.revokedMs !== undefined || this.clock.nowMs() - knownAtMs < REVOCATION_MS;
  }

  private async awaitAnswer(id: string, slot: Slot, { timeoutMs, signal }: Patience): Promise<Credential | undefined> {
    for (const deadlineMs = this.clock.nowMs() + timeoutMs; !this.isCurrent(slot);) {
      const leftMs = deadlineMs - this.clock.nowMs();
      if (leftMs <= 0) throw unchecked(slot.failure);
      this.askUnlessRecently(id, slot, RETRY_MS);
      await this.answers.until(() => this.isCurrent(slot), { signal, timeoutMs: Math.min(leftMs, RETRY_MS) });
    }
    return slot.credential;
  }

  /** An earlier question is not waited for, since it may have gone to a leader that is dead. */
  private askUnlessRecently(id: string, slot: Slot, intervalMs: number): void {
    const askedAtMs = this.clock.nowMs();
    if (askedAtMs - slot.askedAtMs < intervalMs) return;
    slot.askedAtMs = askedAtMs;
    this.askLeader(id, REVOCATION_MS).then(
      (credential) => {
        if (askedAtMs < slot.knownAtMs) return;
        Object.assign(slot, { credential, knownAtMs: askedAtMs, failure: undefined });
        this.answers.notify();
      },
      (failure: unknown) => (slot.failure = failure),
    );
  }
}

function unchecked(failure: unknown): CairnError {
  const cause = failure === undefined ? "The leader does not answer." : messageOf(failure);
  return new CairnError(
    "unavailable",
    `Cannot tell whether the credential is revoked; only the secret works without that. ${cause}`,
    {
      reason: "declined",
    },
  );
}
