import type { Command } from "commander";
import type { ClusterStatus } from "../../client/admin.js";
import { withConnection } from "../connection.js";
import { type ClientFlags, withClientFlags, withExample } from "../flags.js";
import { count, print, showSize, table, toJson } from "../output.js";
import { addFileStoreCommand } from "./admin-filestore.js";

export function addAdminCommands(program: Command): void {
  const admin = program.command("admin").description("look after a cluster");
  const add = (name: string, description: string, example = `cairn admin ${name}`): Command =>
    withClientFlags(withExample(admin.command(name).description(description), example));
  add("status", "show the leader, the stores and the state of repair and collection").action(status);
  add("gc", "run a round of garbage collection now").action(collect);
  addFileStoreCommand(admin);
}

async function status(flags: ClientFlags, command: Command): Promise<void> {
  const { clusterStatus } = await import("../../client/admin.js");
  await withConnection(command, async ({ context, signal }) => {
    const found = await clusterStatus(context, signal);
    await print(flags.json ? toJson(found) : describe(found));
  });
}

function describe(status: ClusterStatus): string {
  const { leader, epoch, files, tombstones, underReplicated, replicas, minver, maxver, collectionBlocker, problem } =
    status;
  const summary = table([
    ...(problem === undefined ? [] : [["NOT SERVING", problem]]),
    ["leader", `${leader}, epoch ${epoch}`],
    ["view", status.complete ? "complete" : "partial: files may be missing or out of date"],
    ["entries", `${count(files, "file")}, ${count(tombstones, "tombstone")}`],
    [
      "copies",
      underReplicated === 0
        ? `${replicas} of everything`
        : `${count(underReplicated, "entry has", "entries have")} fewer than ${replicas}`,
    ],
    ["versions", `/minver ${minver}, /maxver ${maxver}`],
    ["collection", collectionBlocker === undefined ? "not blocked" : `blocked: ${collectionBlocker}`],
  ]);
  const stores = status.stores.map(({ id, address, state, files, usedBytes, freeBytes, problem }) =>
    state === "up"
      ? [id, address, state, files, showSize(usedBytes), showSize(freeBytes)]
      : [id, address || "-", problem ? `${state}: ${problem}` : state],
  );
  return `${summary}\n\n${table([["STORE", "ADDRESS", "STATE", "FILES", "USED", "FREE"], ...stores])}`;
}

async function collect(flags: ClientFlags, command: Command): Promise<void> {
  const { collectNow } = await import("../../client/admin.js");
  await withConnection(command, async ({ context, signal }) => {
    const result = await collectNow(context, signal);
    const removed = `${count(result.tombstones, "tombstone")} and ${count(result.outdatedCopies, "outdated copy", "outdated copies")}`;
    await print(
      flags.json
        ? toJson(result)
        : `Removed ${removed}, kept ${count(result.files, "file")}; /minver is now ${result.minver}.`,
    );
  });
}
