// A file and its history entries are relatives. They share bytes on the stores that hold them together.
import { fileOf } from "../../core/hidden.js";
import type { Holder, Namespace, Revision } from "./namespace.js";

/** The file and then its history, as far as they have bytes. Nothing if the path has no history. */
export function* relativesOf<H extends Holder>(namespace: Namespace<H>, key: string): Generator<Revision<H>> {
  if (namespace.hiddenCount === 0) return;
  const path = fileOf(key);
  if (namespace.historyOf(path).next().done) return;
  for (const keys of [[path], namespace.historyOf(path)])
    for (const other of keys) {
      const winner = namespace.winner(other);
      if (winner && winner.entry.size > 0) yield winner;
    }
}

/** Those of the first, which the others follow. Undefined if there is none. */
export function holdersOfRelatives<H extends Holder>(namespace: Namespace<H>, key: string): readonly H[] | undefined {
  const [first, second] = relativesOf(namespace, key);
  return first && (first.entry.path === key ? (second ?? first) : first).holders;
}
