import { MiB } from "#core/limits.js";
import { figure } from "../support/format.js";
import { CHANGES } from "./failures.js";
import { DEAD_ENTRIES, PAGE_ITEMS } from "./serving.js";

const CHANGE_COUNT = CHANGES.replaced + CHANGES.created + CHANGES.deleted;

// A target gives `met` from a row's values, one for each size in rising order, or undefined if they cannot tell.
const atMost = (limit) => (values, unit) => ({
  target: `${limit === 0 ? "" : "at most "}${figure(limit)}${unit}`,
  met: values.every((value) => value <= limit),
});

const atMostWhenLargest = (limit) => (values, unit) => ({
  target: `at most ${figure(limit)}${unit} at the largest size`,
  met: values.at(-1) <= limit,
});

const growsAtMost = (limit) => (values) => {
  const target = `grows at most ${limit}x`;
  if (values.length < 2) return { target };
  const growth = values.at(-1) / values[0];
  return { target: `${target}; grew ${figure(growth)}x`, met: growth <= limit };
};

const isYes = (values) => ({ target: "yes", met: values.every(Boolean) });

const perFile = (moment, role) => (memory, files) => (memory[moment][role] - memory.empty[role]) / files;
const seconds = (field) => (figures) => figures[field] / 1000;

/** By phase: a title, a unit, the value from the phase's figures and the count of files, and any target. */
const ROWS = {
  start: [
    ["Cold start: first stat served", " s", seconds("servedMs"), atMost(30)],
    ["Cold start: all three stores counted", " s", seconds("wholeMs")],
    ["Cold start: sessions lost", "", (f) => f.sessionsLost, atMost(0)],
  ],
  memory: [
    ["Nameserver's RSS for each file, just started", " B", perFile("started", "nameserver")],
    ["Nameserver's RSS for each file, at rest", " B", perFile("rested", "nameserver"), atMostWhenLargest(300)],
    ["Store's RSS when empty", " MiB", (f) => f.empty.store / MiB],
    ["Store's RSS, just started", " MiB", (f) => f.started.store / MiB],
    ["Store's RSS, at rest", " MiB", (f) => f.rested.store / MiB, growsAtMost(1.1)],
    ["Store's RSS for each file, at rest", " B", perFile("rested", "store")],
  ],
  calls: [
    ["stat, p50", " ms", (f) => f.statMs, growsAtMost(1.5)],
    ["Create, p50", " ms", (f) => f.createMs, growsAtMost(1.5)],
    [`Page of ${PAGE_ITEMS} from a prefix listing, p50`, " ms", (f) => f.pageMs, growsAtMost(1.5)],
  ],
  glob: [
    ["Glob over everything: first item", " ms", (f) => f.firstMs, atMost(250)],
    ["Glob over everything: last item", " s", seconds("allMs")],
    ["stat meanwhile, p99", " ms", (f) => f.statP99Ms, atMost(50)],
    ["stat meanwhile, slowest", " ms", (f) => f.statMaxMs],
  ],
  collection: [
    [`Round with ${DEAD_ENTRIES} dead entries, to the end of the sweeps`, " s", seconds("roundMs"), atMost(1)],
    ["Live rows that it wrote", "", (f) => f.rowsWritten, atMost(0)],
  ],
  return: [
    ["Round while a store is away", " s", seconds("roundMs")],
    [`Return after a round and ${CHANGE_COUNT} changes: copies`, "", (f) => f.copies, atMost(CHANGE_COUNT)],
    ["Return: other rows rewritten", "", (f) => f.rowsRewritten],
    ["Return: from its start to three copies", " s", seconds("wholeMs")],
  ],
  failover: [
    ["Standby: from its start to warm", " s", seconds("warmMs")],
    ["Standby answers a stale stat and list", "", (f) => f.staleAnswers, isYes],
    ["Failover: from the session's end to a stat", " s", seconds("statMs"), atMost(1)],
    ["Failover: from the session's end to a create", " s", seconds("createMs"), atMost(1)],
  ],
  repair: [
    ["Repair: from the drop to three copies", " s", seconds("wholeMs"), atMost(60)],
    ["Repair: files", "/s", (f) => (1000 * f.files) / f.wholeMs],
  ],
};

/** `results` is `{ files, phases }` for each size, in rising order. A row's value is null where it was not measured. */
export function judge(results) {
  return Object.entries(ROWS).flatMap(([phase, rows]) =>
    rows.flatMap(([title, unit, valueOf, target]) => {
      const values = results.map(({ files, phases }) => (phases[phase] ? valueOf(phases[phase], files) : null));
      const measured = values.filter((value) => value !== null);
      return measured.length === 0 ? [] : { title, unit, values, ...target?.(measured, unit) };
    }),
  );
}
