// Passing objects between threads costs several times as much as passing their values in one list.
import { type Attributes, NO_ATTRIBUTES } from "../../core/entry.js";
import type { EntryChange } from "./tables.js";
import type { Committed } from "./writer.js";

type Outcomes = Committed["outcomes"];

export function flatten(outcomes: Outcomes): unknown[] {
  const values: unknown[] = [];
  for (const { result, changes } of outcomes) {
    values.push(result, changes.length);
    for (const { entry, damaged, removed, expired } of changes) {
      const { path, revision, version, tombstone, size, checksum, modifiedMs, takenMs, attributes, lineage } = entry;
      values.push(path, revision, version, tombstone, size, checksum, modifiedMs, takenMs);
      values.push(attributes === NO_ATTRIBUTES ? undefined : attributes, lineage, damaged, removed, expired);
    }
  }
  return values;
}

export function unflatten(values: readonly unknown[]): Outcomes {
  let position = 0;
  const next = (): unknown => values[position++];
  const nextChange = (): EntryChange => ({
    entry: {
      path: next() as string,
      revision: next() as bigint,
      version: next() as bigint,
      tombstone: next() as boolean,
      size: next() as number,
      checksum: next() as number,
      modifiedMs: next() as number,
      takenMs: next() as number | undefined,
      attributes: (next() as Attributes | undefined) ?? NO_ATTRIBUTES,
      lineage: next() as Uint8Array | undefined,
    },
    damaged: next() as boolean,
    removed: next() as boolean,
    expired: next() as boolean | undefined,
  });
  const outcomes = [];
  while (position < values.length) {
    const [result, changes] = [next(), [] as EntryChange[]];
    for (let left = next() as number; left > 0; left--) changes.push(nextChange());
    outcomes.push({ result, changes });
  }
  return outcomes;
}
