/**
 * Checks one path's history against a register that holds a string, or null for no file.
 *
 * An operation is `{ start, end, step, optional }`. `step(state)` gives the next state, or undefined if the operation
 * cannot happen in that one. An optional one takes effect between its start and its end, or never.
 *
 * It walks through time and keeps every way in which the operations so far can have been ordered. Returns undefined,
 * or the first operation that no ordering explains.
 */
export function findUnexplained(operations) {
  const events = operations
    .flatMap((operation) => [
      { at: operation.start, ends: false, operation },
      { at: operation.end, ends: true, operation },
    ])
    .sort((a, b) => a.at - b.at || a.ends - b.ends);

  /** The operations under way, each with its bit in a world's `done`. */
  const open = new Map();
  let worlds = [{ state: null, done: 0n }];
  for (const { at, ends, operation } of events) {
    if (at === Infinity) break;
    if (!ends) open.set(operation, freeBit(open));
    else {
      worlds = worldsAfter(worlds, open, operation);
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
function worldsAfter(worlds, open, operation) {
  const ending = open.get(operation);
  const [visited, finished, pending] = [new Map(), new Map(), [...worlds]];
  if (operation.optional) for (const world of worlds) if (!(world.done & ending)) addNew(finished, world);
  while (pending.length > 0) {
    const world = pending.pop();
    if (world.done & ending) addNew(finished, { ...world, done: world.done & ~ending });
    else if (addNew(visited, world))
      for (const [{ step }, bit] of open) {
        const state = world.done & bit ? undefined : step(world.state);
        if (state !== undefined) pending.push({ state, done: world.done | bit });
      }
  }
  return [...finished.values()];
}

function addNew(worlds, world) {
  const key = `${world.done} ${world.state}`;
  return !worlds.has(key) && Boolean(worlds.set(key, world));
}
