import { median } from "../support/statistics.js";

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

/** A system against whichever of the peers did better, by measure. */
export function againstPeers(medians, peers, system = "cairn") {
  if (!medians[system] || peers.length === 0) return {};
  const rated = Object.entries(medians[system]).filter(([, { rate }]) => rate !== undefined);
  return mapValues(Object.fromEntries(rated), ({ rate }, measure) => {
    const [peer] = peers.toSorted((a, b) => medians[b][measure].rate - medians[a][measure].rate);
    return { peer, ratio: rate / medians[peer][measure].rate };
  });
}

/** Each client of the gateway against the library, by measure. Empty unless the library wrote the large file too. */
export function throughGateway(medians, clients) {
  const compare = (client, measure) => medians[client][measure].rate / medians.cairn[measure].rate;
  const compared = medians.cairn?.["write-large"] ? clients : [];
  return Object.fromEntries(
    compared.map((client) => [client, { write: compare(client, "write-large"), read: compare(client, "read-large") }]),
  );
}

export function underDelay({ delayed, undelayed }) {
  return delayed && delayed["write-large"].rate / undelayed["write-large"].rate;
}
