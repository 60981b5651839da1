import type { Command } from "commander";
import type { ProbedStatus, StoreStatus } from "../../client/admin/admin.js";
import { remarksOn } from "../../client/admin/remarks.js";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { count, print, showKey, showSize, table, toJson } from "../terminal/output.js";
import { describeBalance } from "./moves.js";

export async function status(flags: ClientFlags, command: Command): Promise<void> {
  const { probedStatus } = await import("../../client/admin/admin.js");
  await withConnection(command, async ({ context, signal }) => {
    const found = await probedStatus(context, signal);
    await print(flags.json ? toJson(found) : describe(found));
  });
}

function describe(status: ProbedStatus): string {
  const { leader, epoch, files, tombstones, minver, maxver, problem, canLose } = status;
  const summary = table([
    ...(problem === undefined ? [] : [["NOT SERVING", problem]]),
    ...(canLose.writeBlocker === undefined ? [] : [["NOT WRITING", canLose.writeBlocker]]),
    ["leader", `${leader}, epoch ${epoch}`],
    ...status.standbys.map(({ address, stores, warm }) => [
      "standby",
      `${address}, ${warm ? "warm" : `not warm: it mirrors ${count(stores, "store")}`}`,
    ]),
    ["view", status.complete ? "complete" : "partial: files may be missing or out of date"],
    ["entries", `${count(files, "file")}, ${count(tombstones, "tombstone")}`],
    ...spaceRows(status.stores),
    ["copies", describeCopies(status)],
    ["can lose", canLose.summary],
    ...canLose.missing.map((missing) => ["missing", missing]),
    ...(status.replicaChange === undefined ? [] : [["replicas", status.replicaChange]]),
    ["placement", describeBalance(status.rebalance)],
    ["versions", `/minver ${minver}, /maxver ${maxver}`],
    ["collection", status.collectionBlocker === undefined ? "not blocked" : `blocked: ${status.collectionBlocker}`],
    ...status.sparedPaths.map((path) => ["spared", showKey(path)]),
  ]);
  return [summary, storeTable(status.stores), ...status.stores.flatMap(remarksOn)].join("\n\n");
}

/** None unless history takes room. */
function spaceRows(stores: readonly StoreStatus[]): string[][] {
  const up = stores.filter(({ state }) => state === "up");
  const usedBytes = up.reduce((sum, store) => sum + store.usedBytes, 0);
  const keptBytes = up.reduce((sum, store) => sum + (store.keptBytes ?? 0), 0);
  if (keptBytes === 0) return [];
  return [["space", `${showSize(usedBytes - keptBytes)} live and ${showSize(keptBytes)} kept, over all copies`]];
}

function describeCopies({ underReplicated, replicas, stores }: ProbedStatus): string {
  const silent = stores.filter(({ state }) => state === "silent").length;
  const short = underReplicated > 0 && `${count(underReplicated, "entry has", "entries have")} fewer than ${replicas}`;
  const doubt =
    silent > 0 && `those on ${count(silent, "store that does", "stores that do")} not answer are still counted`;
  return [short, doubt].filter(Boolean).join("; ") || `${replicas} of everything`;
}

function storeTable(stores: readonly StoreStatus[]): string {
  const zoned = new Set(stores.flatMap(({ zone }) => zone ?? [])).size > 1;
  const keeps = stores.some(({ keptBytes }) => keptBytes);
  const ifKept = (cell: string): string[] => (keeps ? [cell] : []);
  const sorted = stores.toSorted((a, b) => a.address.localeCompare(b.address, "en", { numeric: true }));
  const rows = sorted.map(
    ({ id, address, state, draining, files, usedBytes, keptBytes = 0, freeBytes, zone = "-" }) => [
      id,
      address || "-",
      `${state === "silent" ? "does not answer" : state}${draining ? ", draining" : ""}`,
      ...(state === "up"
        ? [files, showSize(usedBytes), ...ifKept(showSize(keptBytes)), showSize(freeBytes)]
        : ["", "", ...ifKept(""), ""]),
      zoned ? zone : "",
    ],
  );
  return table([
    ["STORE", "ADDRESS", "STATE", "FILES", "USED", ...ifKept("KEPT"), "FREE", zoned ? "ZONE" : ""],
    ...rows,
  ]);
}
