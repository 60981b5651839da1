import { ignore, mapConcurrently } from "../../core/async.js";
import { encodedSizeBound, type Entry, NO_ATTRIBUTES } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { fileOf } from "../../core/hidden.js";
import { pagesOf } from "../../core/pages.js";
import { entryToWire } from "../../proto/convert.js";
import { soundHolders } from "../namespace/namespace.js";
import { unsettled } from "../reads/lookup.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { checkStillLeading } from "../view/serving.js";
import { storesForEmpty } from "./chains.js";

const STORE_TIMEOUT_MS = 5000;
const SETTLED_AT_ONCE = 32;

export type HiddenDraft = Omit<Entry, "revision" | "version">;

export function emptyDraft({ runtime }: LeaderView, path: string, attributes = NO_ATTRIBUTES): HiddenDraft {
  return { path, tombstone: false, size: 0, checksum: 0, modifiedMs: runtime.clock.wallMs(), attributes };
}

export function tombstoneDraft(view: LeaderView, path: string): HiddenDraft {
  return { ...emptyDraft(view, path), tombstone: true };
}

/** A try that its caller gave up on may arrive late, and must not undo what came after it. */
export function checkUnchangedSince(view: LeaderView, keys: readonly string[], asOf: bigint | undefined): void {
  // A key without an entry may have had a tombstone that is collected by now.
  const lastChangeOf = (key: string): bigint => view.namespace.winner(key)?.entry.revision ?? view.znodes.minver - 1n;
  if (asOf !== undefined && keys.some((key) => lastChangeOf(key) > asOf))
    throw new CairnError("unavailable", "The change was overtaken on its way; try again.");
}

/**
 * Writes hidden entries or their tombstones, all under one fresh revision, and fails unless each has settled.
 * `draft` is called as that revision is taken, so what it checks holds for every lower one.
 */
export async function writeHidden(
  view: LeaderView,
  repair: Repair,
  draft: () => readonly HiddenDraft[],
): Promise<void> {
  const { namespace, changes, signal } = view;
  const byStore = new Map<Member, Entry[]>();
  const entries = await view.versions.takeFor((revision) => {
    checkStillLeading(view);
    const drafted = draft().map((fields) => ({ ...fields, revision, version: revision }));
    for (const entry of drafted)
      for (const store of storesFor(view, entry))
        if (byStore.get(store)?.push(entry) === undefined) byStore.set(store, [entry]);
    return drafted;
  });

  let waiting = byStore.size;
  for (const [store, own] of byStore)
    send(view, store, own)
      .catch((error: unknown) => store.noteFailure(error))
      .then(() => (waiting--, changes.notify()), ignore);
  let decided = 0;
  function isDone(): boolean {
    while (decided < entries.length && namespace.isDecided(entries[decided] as Entry)) decided++;
    return waiting === 0 || decided === entries.length;
  }
  await changes.until(isDone, { signal });
  await settleAll(view, repair, entries.slice(decided));
}

export function deleteHidden(view: LeaderView, repair: Repair, keys: () => readonly string[]): Promise<void> {
  return writeHidden(view, repair, () => keys().map((key) => tombstoneDraft(view, key)));
}

/** Fails unless repair brings each to a quorum. */
export async function settleAll({ namespace }: LeaderView, repair: Repair, entries: readonly Entry[]): Promise<void> {
  await mapConcurrently(entries, SETTLED_AT_ONCE, async (entry) => {
    await repair.settle(entry);
    if (!namespace.hasSettled(entry)) throw unsettled(entry.path);
  });
}

/** An entry with bytes can only be made beside its file. */
function storesFor(view: LeaderView, { path, size }: Entry): readonly Member[] {
  const file = size > 0 ? view.namespace.newestSettled(fileOf(path)) : undefined;
  return file ? soundHolders(file) : storesForEmpty(view, path);
}

async function send({ znodes }: LeaderView, { client, signal }: Member, entries: readonly Entry[]): Promise<void> {
  for (const page of pagesOf(entries, encodedSizeBound))
    await client.putHidden(
      { term: znodes.term, entries: page.map(entryToWire) },
      { signal, timeoutMs: STORE_TIMEOUT_MS },
    );
}
