// A bucket's configuration, of which the leader itself reads only the lifecycle rules.
import { DOCUMENT_NAMES, type DocumentName, MAX_PACKED_BYTES, unpackDocument } from "../../core/bucket-documents.js";
import { CairnError, quote } from "../../core/errors.js";
import { documentKey } from "../../core/hidden.js";
import { parseRules } from "../../core/lifecycle.js";
import type { HistoryParts } from "../history/parts.js";
import { markRoster } from "../history/set-folder.js";
import { unsettled } from "../reads/lookup.js";
import type { LeaderView } from "../view/leader-view.js";
import { checkUnchangedSince, emptyDraft, tombstoneDraft, writeHidden } from "../writes/hidden.js";

/** Packed, by name. The view must be complete. */
export async function documentsOf({ lookup }: HistoryParts, folder: string): Promise<Record<string, string>> {
  const documents: Record<string, string> = {};
  for (const name of DOCUMENT_NAMES) {
    const key = documentKey(folder, name);
    const { revision, certain } = await lookup.find(key);
    if (!certain) throw unsettled(key);
    if (revision && !revision.entry.tombstone) documents[name] = revision.entry.attributes.packed ?? "";
  }
  return documents;
}

/** With an empty `packed` it removes the document. */
export async function setDocument(
  parts: HistoryParts,
  folder: string,
  named: string,
  packed: string,
  asOf: bigint | undefined,
): Promise<void> {
  const { view, repair } = parts;
  const name: DocumentName | undefined = DOCUMENT_NAMES.find((known) => known === named);
  if (!name || Buffer.byteLength(packed) > MAX_PACKED_BYTES)
    throw new CairnError("invalid", `A bucket has no document ${quote(named.slice(0, 100))}, or none so large.`);
  const text = packed && unpackDocument(packed);
  if (packed && name === "lifecycle") parseRules(text);
  const key = documentKey(folder, name);
  // The upkeep holds it while it carries out rules, so none is carried out after its end has been acknowledged.
  await view.mutexes.history.run(async () => {
    if (!packed && !view.znodes.roster.hasSettings) return;
    checkUnchangedSince(view, [key], asOf);
    await markRoster(view);
    await writeHidden(view, repair, () => [packed ? emptyDraft(view, key, { packed }) : tombstoneDraft(view, key)]);
  });
}

/** It has no file, not even its marker. */
export function isEmpty({ namespace }: LeaderView, folder: string): boolean {
  return !namespace.nextPath(folder, true)?.startsWith(folder);
}

/** Of those that it has. */
export function documentKeysOf({ namespace }: LeaderView, folder: string): string[] {
  return DOCUMENT_NAMES.map((name) => documentKey(folder, name)).filter(
    (key) => namespace.winner(key)?.entry.tombstone === false,
  );
}
