import { findUnexplained } from "./linearizability.js";

const CALLS_SHOWN = 25;

/**
 * What clients did and saw. A call is `{ kind, path, value, start, end, outcome }`:
 * - "write" of a value that no other write has, or "delete", with the outcome "ok", "failed" or "unknown";
 * - "read", with the value that it saw, or null for no file.
 */
export class History {
  calls = [];

  add(call) {
    this.calls.push(call);
  }

  /** Throws unless every path's calls are linearizable and no revision was given to two writes. */
  check() {
    const byPath = new Map();
    for (const call of this.calls) byPath.get(call.path)?.push(call) ?? byPath.set(call.path, [call]);
    for (const [path, calls] of byPath) checkPath(path, calls);
    this.#checkRevisions();
  }

  #checkRevisions() {
    const values = new Map();
    for (const { revision, value } of this.calls) {
      if (revision === undefined) continue;
      if ((values.get(revision) ?? value) !== value)
        throw new Error(`Revision ${revision} is both ${values.get(revision)} and ${value}.`);
      values.set(revision, value);
    }
  }
}

function checkPath(path, calls) {
  const firstSeen = new Map();
  for (const { kind, value, end } of calls)
    if (kind === "read") firstSeen.set(value, Math.min(end, firstSeen.get(value) ?? Infinity));
  const operations = calls.flatMap((call) => operationOf(call, firstSeen) ?? []);
  const spareDeletes = calls
    .filter(({ kind, outcome }) => kind === "delete" && outcome === "unknown")
    .map(({ start }) => start);
  const unexplained = findUnexplained(operations, spareDeletes);
  if (!unexplained) return;
  const before = calls.filter(({ start }) => start <= unexplained.end).sort((a, b) => a.start - b.start);
  const lines = before.slice(-CALLS_SHOWN).map((call) => `${call === unexplained.call ? ">" : " "} ${describe(call)}`);
  throw new Error(`The history of ${path} is not linearizable:\n${lines.join("\n")}`);
}

function operationOf(call, firstSeen) {
  const { kind, value, start, end, outcome } = call;
  if (kind === "read") return { call, start, end, step: (state) => (state === value ? state : undefined) };
  const step = () => (kind === "delete" ? null : value);
  if (outcome === "ok") return { call, start, end, step };
  // An unknown write that was seen has happened by then. One that was not explains nothing, so it can be left out.
  if (kind === "write" && outcome === "unknown" && firstSeen.has(value))
    return { call, start, end: Math.max(start, firstSeen.get(value)), step };
  return undefined;
}

function describe({ kind, value, revision, start, end, outcome, by }) {
  const what =
    kind === "delete"
      ? kind
      : `${kind} ${value ?? "nothing"}${revision === undefined ? "" : ` (revision ${revision})`}`;
  return `${start.toFixed(1)}..${end.toFixed(1)} ${by ?? ""} ${what} ${outcome ?? ""}`;
}
