import { figure, table } from "../support/format.js";
import { DELAY_MS, SYSTEMS, THROUGH_GATEWAY } from "./systems/index.js";
import { TREE_MEASURES } from "./tree.js";

export function formatReport(report) {
  const { settings, hardware, leftOut, medians } = report;
  const systems = Object.keys(SYSTEMS).filter((name) => medians[name]);
  const measures = measuresOf(settings).filter(({ name }) => medians[systems[0]]?.[name]);
  const calls = measures.filter(({ unit }) => unit === "/s");
  return [
    `Medians of ${settings.runs} ${settings.runs === 1 ? "run" : "runs"} on ${hardware}.`,
    measures.length > 0 && rates(report, systems, measures),
    calls.length > 0 && latencies(report, systems, calls),
    medians[systems[0]]?.["sync-up"] &&
      tree(
        report,
        systems.filter((name) => SYSTEMS[name].hasCommand),
      ),
    medians.sdk && gateway(report),
    report.delay && delay(report),
    measures.length > 0 && notes(settings, systems),
    settings.profile && "The profiler was on, which lowers these rates.",
    ...Object.entries(leftOut).map(([name, reason]) => `${SYSTEMS[name].title} is left out: ${reason}.`),
  ]
    .filter(Boolean)
    .join("\n\n");
}

function measuresOf({ largeMib, batches }) {
  const small = (batch) =>
    Object.entries({ create: "Create 1 KiB files", read: "Read them", delete: "Delete them" }).map(([name, title]) => ({
      name: `${name}-${batch}`,
      title: `${title}, batch ${batch}`,
      unit: "/s",
    }));
  return [
    { name: "write-large", title: `Write one ${largeMib} MiB file`, unit: " MiB/s" },
    { name: "read-large", title: "Read it", unit: " MiB/s" },
    ...[...new Set([1, batches])].flatMap(small),
    ...Object.entries({ "128-kib": "128 KiB", "1-mib": "1 MiB" }).flatMap(([name, size]) => [
      { name: `create-${name}`, title: `Create ${size} files`, unit: "/s" },
      { name: `read-${name}`, title: `Read ${size} files`, unit: "/s" },
    ]),
  ];
}

const titlesOf = (systems) => systems.map((name) => SYSTEMS[name].title);

function rates({ medians, ratios, mountRatios }, systems, measures) {
  const compared = Object.entries({ Cairn: ratios, Mounted: mountRatios }).filter(
    ([, all]) => Object.keys(all).length > 0,
  );
  return table(
    ["Work", ...titlesOf(systems), ...compared.map(([name]) => `${name} to the better peer`)],
    measures.map(({ name, title, unit }) => [
      title,
      ...systems.map((system) => `${figure(medians[system][name].rate)}${unit}`),
      ...compared.map(([, all]) => `${figure(all[name].ratio)}x`),
    ]),
  );
}

function latencies({ medians }, systems, measures) {
  const cell = ({ p50Ms, p99Ms }) => `${figure(p50Ms)} / ${figure(p99Ms)}`;
  return table(
    ["Latency in ms, p50 / p99", ...titlesOf(systems)],
    measures.map(({ name, title }) => [title, ...systems.map((system) => cell(medians[system][name]))]),
  );
}

function tree({ settings, medians }, systems) {
  const compared = systems.length > 1;
  return table(
    [`${figure(settings.treeFiles)} files of 4 KiB`, ...titlesOf(systems), ...(compared ? ["Times as fast"] : [])],
    Object.entries(TREE_MEASURES)
      .filter(([name]) => medians[systems[0]][name])
      .map(([name, title]) => {
        const times = systems.map((system) => medians[system][name].seconds);
        return [title, ...times.map((time) => `${figure(time)} s`), ...(compared ? [figure(times[1] / times[0])] : [])];
      }),
  );
}

function gateway({ settings, medians, gateway: compared }) {
  const share = (ratio) => (ratio ? `${figure(ratio)}x` : "");
  const rate = (client, measure) => `${figure(medians[client][measure].rate)} MiB/s`;
  return table(
    [
      `${settings.largeMib} MiB through the gateway`,
      "Write",
      "To the library",
      "Read",
      "To the library",
      "Gateway's peak RSS",
    ],
    Object.entries(THROUGH_GATEWAY).map(([client, { title }]) => [
      title,
      rate(client, "write-large"),
      share(compared[client]?.write),
      rate(client, "read-large"),
      share(compared[client]?.read),
      `${figure(medians[client].gateway.peakMib)} MiB`,
    ]),
  );
}

function delay({ settings, medians, delay: ratio }) {
  const row = (title, side) => [title, `${figure(side.ping.p50Ms)} ms`, `${figure(side["write-large"].rate)} MiB/s`];
  return [
    table(
      [`Upload of ${settings.largeMib} MiB through a proxy`, "Measured round trip", "Rate"],
      [row("No delay", medians.undelayed), row(`${DELAY_MS} ms added`, medians.delayed)],
    ),
    "",
    `The delayed upload keeps ${figure(ratio)} of the rate.`,
    "Every link to a store or the nameserver is delayed, those along the chain too; ZooKeeper's are not.",
    "The proxy takes processor time from both rows. It delays what the two ends say to each other, but not TCP's own",
    "acknowledgements.",
  ].join("\n");
}

function notes({ smallFiles, callers }, systems) {
  return [
    `A batch is ${figure(smallFiles)} files and ${callers} callers. The batches come after the large file.`,
    "Every write makes three flushed copies, all on one disk. Clients reconnect or remount before they read; the",
    "servers' page cache is not dropped.",
    systems.includes("disk") && "Plain files are the disk's own limit for one file a copy: no network or checksums.",
    systems.some((name) => SYSTEMS[name].peer) &&
      "The peers are reached through FUSE, as Mounted is. Cairn's other columns are its library.",
  ]
    .filter(Boolean)
    .join("\n");
}
