import type { ClusterView, StoreView, UnderReplicatedEntry } from "../messages.js";
import { count, showNumber } from "../wording.js";
import { badge, byId, type Child, element, fill, table } from "./dom.js";
import { fileButton } from "./file-dialog.js";
import { asSentence, hasZones, showAge, showSize } from "./format.js";

const TONES: Record<string, string> = { up: "safe", registering: "degraded", drained: "unknown", gone: "degraded" };
const NEARLY_FULL = 0.9;

export function showCluster(cluster: ClusterView, peakShortfall: number): void {
  fill(byId("nameservers"), ...nameservers(cluster));
  fill(byId("repair"), ...repair(cluster, peakShortfall));
  fill(byId("balance"), ...balance(cluster));
  fill(byId("collection"), ...collection(cluster));
  fill(byId("stores"), ...stores(cluster));
  fill(byId("fewest-copies"), fewestCopiesTable(cluster.shortfall.worst));
  byId("fewest-copies-card").hidden = cluster.shortfall.worst.length === 0;
}

function nameservers({ leader, epoch, standbys, problem }: ClusterView): Child[] {
  const row = (address: string, role: HTMLElement): HTMLElement =>
    element("p", { class: "row" }, element("span", { class: "name" }, address), role);
  return [
    row(leader, badge("leader", problem ? "danger" : "safe")),
    ...standbys.map(({ address, warm }) =>
      row(address, warm ? badge("standby", "unknown") : badge("cold standby", "degraded")),
    ),
    note(standbys.length === 0 ? `Epoch ${epoch}. No standby would take over.` : `Epoch ${epoch}.`),
  ];
}

function repair({ repair, shortfall, replicas, replicaChange, complete, stores }: ClusterView, peak: number): Child[] {
  const { entries } = shortfall;
  const up = stores.filter(({ state }) => state === "up").length;
  const idle = complete ? "Nothing to repair" : "Waiting for stores";
  return [
    figure(entries > 0 ? `${count(entries, "entry", "entries")} to go` : idle),
    entries > 0 && bar("Repair", peak - entries, peak),
    entries > 0 && up < replicas && warning(`It takes ${replicas} stores, and ${count(up, "is", "are")} up.`),
    replicaChange && warning(asSentence(replicaChange)),
    repair.copiesUnderWay > 0 && note(`${count(repair.copiesUnderWay, "copy", "copies")} under way.`),
    repair.copiesMade > 0 &&
      note(`Made ${count(repair.copiesMade, "copy", "copies")} (${showSize(repair.bytesCopied)}).`),
  ];
}

function balance({ rebalance }: ClusterView): Child[] {
  const { balanced, bytesToMove, bytesMoved, movesMade, poorlySpread, blocker } = rebalance;
  const unfinished = bytesToMove > 0 ? `${showSize(bytesToMove)} to move` : blocker ? "Waiting" : "Checking";
  return [
    figure(balanced ? "Nothing to move" : unfinished),
    blocker && warning(asSentence(blocker)),
    poorlySpread > 0 && warning(`${count(poorlySpread, "entry is", "entries are")} in too few zones.`),
    movesMade > 0 && note(`Moved ${count(movesMade, "copy", "copies")} (${showSize(bytesMoved)}).`),
  ];
}

function collection({ collection: { blocker, due, last }, tombstones }: ClusterView): Child[] {
  const removed =
    last &&
    `${count(last.tombstones, "tombstone")} and ${count(last.outdatedCopies, "outdated copy", "outdated copies")}`;
  return [
    figure(count(tombstones, "tombstone")),
    blocker && warning(`Blocked: ${blocker}.`),
    note(last ? `The last round, ${showAge(last.ageMs)}, removed ${removed}.` : "No round under this leader yet."),
    due && !blocker && note("The next is due."),
  ];
}

function stores({ stores, files, complete, canLose }: ClusterView): Child[] {
  if (stores.length === 0) return [note('No store has registered. Start one with "cairn filestore".')];
  const zoned = hasZones(stores);
  const sorted = stores.toSorted((a, b) => a.address.localeCompare(b.address, "en", { numeric: true }));
  const usedBytes = stores.reduce((sum, store) => sum + store.usedBytes, 0);
  const keptBytes = stores.reduce((sum, store) => sum + (store.keptBytes ?? 0), 0);
  const apart = keptBytes > 0 ? `: ${showSize(usedBytes - keptBytes)} live and ${showSize(keptBytes)} kept` : "";
  const headings = [
    ["Store"],
    ["Id", "wide"],
    ["Zone", zoned ? "wide" : "absent"],
    ["State"],
    ["Files", "number wide"],
    ["Use", "use"],
  ] as const;
  return [
    figure(`Can lose ${canLose.summary}`),
    ...canLose.missing.map((missing) => warning(`Missing: ${missing}.`)),
    table(headings, sorted.map(storeRow)),
    ...sorted.flatMap(({ remarks }) => remarks.map((remark) => warning(remark))),
    note(`${count(files, "file")}${complete ? "" : " in sight"}; the copies take ${showSize(usedBytes)}${apart}.`),
  ];
}

function storeRow({ id, address, zone, state, draining, files, usedBytes, keptBytes, freeBytes }: StoreView): Child[] {
  const counted = state === "up" || state === "silent";
  const capacityBytes = usedBytes + freeBytes;
  const kept = keptBytes ? `, ${showSize(keptBytes)} kept` : "";
  const tone = usedBytes >= NEARLY_FULL * capacityBytes ? "danger" : "";
  return [
    element("span", { class: "name" }, address || id),
    element("span", { class: "name quiet" }, id),
    zone,
    element(
      "span",
      {},
      badge(state, TONES[state] ?? "danger"),
      draining && state !== "drained" && badge("draining", "degraded"),
    ),
    counted && showNumber(files),
    counted &&
      element(
        "div",
        {},
        bar(`Use of ${address}`, usedBytes, capacityBytes, tone),
        element("span", {}, `${showSize(usedBytes)} of ${showSize(capacityBytes)}${kept}`),
      ),
  ];
}

function fewestCopiesTable(worst: readonly UnderReplicatedEntry[]): HTMLElement {
  return table(
    [["Path"], ["Sound", "number"], ["Damaged", "number"]],
    worst.map(({ path, detail, tombstone, soundCopies, damagedCopies }) => [
      tombstone || detail
        ? element(
            "span",
            {},
            element("bdi", { class: "name" }, detail || path),
            tombstone && badge("tombstone", "unknown"),
          )
        : fileButton(path, path),
      String(soundCopies),
      String(damagedCopies),
    ]),
  );
}

function bar(label: string, done: number, total: number, tone = ""): HTMLElement {
  return element("progress", { class: tone, value: String(done), max: String(total), "aria-label": label });
}

function figure(text: string): HTMLElement {
  return element("p", { class: "figure" }, text);
}

function note(text: string): HTMLElement {
  return element("p", { class: "quiet" }, text);
}

function warning(text: string): HTMLElement {
  return element("p", { class: "degraded" }, text);
}
