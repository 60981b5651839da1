import { findUnexplained } from "./linearizability.js";

const CALLS_SHOWN = 25;

/**
 * What clients did and saw. A call is `{ kind, path, value, start, end, outcome }`:
 * - "write" of a value, or "delete", with the outcome "ok", "failed" or "unknown";
 * - "read", with the value that it saw, or null for no file.
 *
 * A call that does more than that, such as an append, brings its own `step`. See `findUnexplained`.
 */
export class History {
  calls = [];

  add(call) {
    this.calls.push(call);
    return call;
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
    for (const call of this.calls) {
      const { revision, writer: value = call.value } = call;
      if (revision === undefined) continue;
      if ((values.get(revision) ?? value) !== value)
        throw new Error(`Revision ${revision} is both ${values.get(revision)} and ${value}.`);
      values.set(revision, value);
    }
  }
}

function checkPath(path, calls) {
  const unexplained = findUnexplained(calls.flatMap((call) => operationOf(call, calls) ?? []));
  if (!unexplained) return;
  const before = calls.filter(({ start }) => start <= unexplained.end).sort((a, b) => a.start - b.start);
  const lines = before.slice(-CALLS_SHOWN).map((call) => `${call === unexplained.call ? ">" : " "} ${describe(call)}`);
  throw new Error(`The history of ${path} is not linearizable:\n${lines.join("\n")}`);
}

function operationOf(call, calls) {
  const { kind, value, start, end, outcome } = call;
  if (kind === "read")
    return { call, start, end, step: call.step ?? ((state) => (state === value ? state : undefined)) };
  const step = call.step ?? (() => (kind === "delete" ? null : value));
  if (outcome === "ok") return { call, start, end, step };
  if (outcome === "failed") return undefined;
  // It may land or not. If it does, then before the end of any write that began after it had given up.
  const later = calls.filter((other) => other.kind !== "read" && other.outcome === "ok" && other.start > end);
  return {
    call,
    start,
    end: later.reduce((first, other) => Math.min(first, other.end), Infinity),
    step,
    optional: true,
  };
}

function describe({ kind, label, value, revision, start, end, outcome, by }) {
  const what =
    kind === "delete"
      ? kind
      : `${kind} ${value ?? "nothing"}${revision === undefined ? "" : ` (revision ${revision})`}`;
  return `${start.toFixed(1)}..${end.toFixed(1)} ${by ?? ""} ${label ?? what} ${outcome ?? ""}`;
}
