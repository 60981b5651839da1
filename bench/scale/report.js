import { figure, table, verdict } from "../support/format.js";
import { PATH_BYTES } from "./files.js";

export function formatReport({ hardware, settings, results, rows }) {
  const cell = (value, unit) =>
    value === null ? "" : typeof value === "number" ? figure(value) + unit : yesOrNo(value);
  const evicted = results.every(({ phases }) => phases.start?.evicted ?? true);
  const ran = (phase) => settings.phases.includes(phase);
  return [
    `One run on ${hardware}.`,
    "",
    table(
      ["Figure", ...results.map(({ files }) => `${figure(files)} files`), "Target", "Result"],
      rows.map(({ title, unit, values, target = "", met }) => [
        title,
        ...values.map((value) => cell(value, unit)),
        target,
        verdict(met),
      ]),
    ),
    "",
    "The files were seeded, not uploaded: the store's own index code wrote them into one index, of which each of the",
    `three stores has a copy. Paths are ${PATH_BYTES} bytes, in no order, and files ${settings.fileBytes} bytes. A sample is read back and compared.`,
    `Servers start with the indexes ${evicted ? "out of" : "in"} the page cache, and with no scrub due. Their flags are the defaults,`,
    `but for a heartbeat of ${settings.heartbeat} ms and no timed collection.`,
    ...(ran("memory")
      ? [`RSS is taken against the same cluster when empty. At rest is after ${settings.rest} ms without calls.`]
      : []),
    ...(ran("repair")
      ? ["Repair runs at the smallest size, on a cluster of its own with 1 KiB files and a spare store."]
      : []),
  ].join("\n");
}

const yesOrNo = (value) => (value ? "yes" : "no");
