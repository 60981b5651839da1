/**
 * Checks one path's history against a register that holds a value or nothing (`null`).
 *
 * An operation is `{ start, end, step }`, where `step(state)` gives the next state, or undefined if the operation
 * cannot happen in that one. `spareDeletes` are the start times of deletes with an unknown outcome: each may take
 * effect once, at any later moment, or never.
 *
 * It walks through time and keeps every way in which the operations so far can have been ordered. Returns undefined,
 * or the first operation that no ordering explains.
 */
export function findUnexplained(operations, spareDeletes = []) {
  const events = [
    ...operations.flatMap((operation) => [
      { at: operation.start, kind: "start", operation },
      { at: operation.end, kind: "end", operation },
    ]),
    ...spareDeletes.map((at) => ({ at, kind: "spare" })),
  ].sort((a, b) => a.at - b.at || Number(a.kind === "end") - Number(b.kind === "end"));

  /** The operations under way, each with its bit in a world's `done`. */
  const open = new Map();
  let worlds = [{ state: null, done: 0n, spent: 0 }];
  let spare = 0;
  for (const { kind, operation } of events) {
    if (kind === "spare") spare++;
    else if (kind === "start") open.set(operation, freeBit(open));
    else {
      worlds = worldsAfter(worlds, open, open.get(operation), spare);
      open.delete(operation);
      if (worlds.length === 0) return operation;
    }
  }
  return undefined;
}

function freeBit(open) {
  const taken = new Set(open.values());
  let bit = 1n;
  while (taken.has(bit)) bit <<= 1n;
  return bit;
}

/** Lets open operations take effect, in every order, until the one that is ending has. */
function worldsAfter(worlds, open, ending, spare) {
  const [visited, finished, pending] = [new Map(), new Map(), [...worlds]];
  while (pending.length > 0) {
    const world = pending.pop();
    if (world.done & ending) keepThriftiest(finished, { ...world, done: world.done & ~ending });
    else if (keepThriftiest(visited, world)) {
      if (world.state !== null && world.spent < spare) pending.push({ ...world, state: null, spent: world.spent + 1 });
      for (const [{ step }, bit] of open) {
        const state = world.done & bit ? undefined : step(world.state);
        if (state !== undefined) pending.push({ ...world, state, done: world.done | bit });
      }
    }
  }
  return [...finished.values()];
}

/** Of two worlds that are otherwise alike, the one with more spare deletes left can do all that the other can. */
function keepThriftiest(worlds, world) {
  const key = `${world.done} ${world.state}`;
  if (worlds.get(key)?.spent <= world.spent) return false;
  worlds.set(key, world);
  return true;
}
