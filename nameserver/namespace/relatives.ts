// A file and its history entries are relatives. They share bytes on the stores that hold them together.
import { fileOf } from "../../core/hidden.js";
import type { Holder, Namespace, Revision } from "./namespace.js";

const LOOKED_AT_FOR_HOLDERS = 8;

/** Of the file and then its history, those among the first `count` that have bytes. Nothing if the path has no history. */
export function* relativesOf<H extends Holder>(
  namespace: Namespace<H>,
  key: string,
  count: number,
): Generator<Revision<H>> {
  if (namespace.hiddenCount === 0) return;
  const path = fileOf(key);
  if (namespace.historyOf(path).next().done) return;
  let left = count;
  for (const keys of [[path], namespace.historyOf(path)])
    for (const other of keys) {
      if (left-- === 0) return;
      const winner = namespace.winner(other);
      if (winner && winner.entry.size > 0) yield winner;
    }
}

/** The one that the others follow. */
export function isFirstRelative<H extends Holder>(namespace: Namespace<H>, key: string): boolean {
  const [first] = relativesOf(namespace, key, LOOKED_AT_FOR_HOLDERS);
  return first ? first.entry.path === key : key === fileOf(key);
}

/** Those of the first, which the others follow. Undefined if there is none. */
export function holdersOfRelatives<H extends Holder>(namespace: Namespace<H>, key: string): readonly H[] | undefined {
  const [first, second] = relativesOf(namespace, key, LOOKED_AT_FOR_HOLDERS);
  return first && (first.entry.path === key ? (second ?? first) : first).holders;
}
