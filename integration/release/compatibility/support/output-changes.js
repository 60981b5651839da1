/** Fields whose values are not promised, or differ from one run to the next. Only their types are compared. */
const VARYING = new Set([
  ...["revision", "version", "modified", "expires", "token", "epoch", "minver", "maxver", "seal"],
  ...["usedBytes", "freeBytes", "tombstones", "outdatedCopies", "copiesUnderWay", "copiesMade", "bytesCopied"],
  ...["message", "detail", "blocker", "collectionBlocker"],
]);
/** Each cluster has its own ports and ids. */
const ADDRESS_OR_ID = /^(127\.0\.0\.1:\d+|[0-9a-f]{16,})$/;

const kindOf = (value) => (value === null ? "null" : Array.isArray(value) ? "array" : typeof value);

/** What the parsed output `after` no longer says of all that `before` said. It may add fields, and change the order. */
export function lostFrom(before, after, path = "output", varying = false) {
  const changed = [`${path} was ${JSON.stringify(before)}, and is ${JSON.stringify(after)}`];
  if (after === undefined) return [`${path} is gone`];
  if (kindOf(before) !== kindOf(after)) return changed;
  if (kindOf(before) === "array") {
    if (before.length !== after.length) return changed;
    const fewest = (lists) => lists.sort((a, b) => a.length - b.length)[0];
    return before.flatMap((item) => fewest(after.map((other) => lostFrom(item, other, path, varying))));
  }
  if (kindOf(before) === "object")
    return Object.entries(before).flatMap(([name, value]) =>
      lostFrom(value, after[name], `${path}.${name}`, VARYING.has(name)),
    );
  const same = before === after || [before, after].every((value) => ADDRESS_OR_ID.test(value));
  return varying || same ? [] : changed;
}
