import { median } from "../support/statistics.js";

/** How many times the better peer's rate Cairn is to reach. */
const TARGETS = { "write-large": 1.25, "read-large": 1.25, create: 8, read: 4, delete: 1 };
const DELAY_TARGET = 0.5;
const GATEWAY_TARGET = 0.7;

const mapValues = (object, map) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value, key)]));

/** From each system's list of runs, the median of every number: `medians[system][measure][field]`. */
export function mediansOf(runsBySystem) {
  return mapValues(runsBySystem, (runs) =>
    mapValues(runs[0], (fields, measure) =>
      mapValues(fields, (_, field) => median(runs.map((run) => run[measure][field]))),
    ),
  );
}

/** Cairn against whichever of the peers did better, by measure. */
export function againstPeers(medians, peers) {
  if (!medians.cairn || peers.length === 0) return {};
  return mapValues(medians.cairn, ({ rate }, measure) => {
    const [peer] = peers.toSorted((a, b) => medians[b][measure].rate - medians[a][measure].rate);
    return { peer, ...judged(rate / medians[peer][measure].rate, TARGETS[measure.replace(/-\d+$/, "")]) };
  });
}

/** Each client of the gateway against the library, by measure. Empty unless the library wrote the large file too. */
export function throughGateway(medians, clients) {
  const compare = (client, measure) =>
    judged(medians[client][measure].rate / medians.cairn[measure].rate, GATEWAY_TARGET);
  const compared = medians.cairn?.["write-large"] ? clients : [];
  return Object.fromEntries(
    compared.map((client) => [client, { write: compare(client, "write-large"), read: compare(client, "read-large") }]),
  );
}

export function underDelay({ delayed, undelayed }) {
  return delayed && judged(delayed["write-large"].rate / undelayed["write-large"].rate, DELAY_TARGET);
}

function judged(ratio, target) {
  return { ratio, target, met: ratio >= target };
}
