import type { Command } from "commander";
import type { ClusterStatus } from "../../client/admin/admin.js";
import { withConnection } from "../arguments/connection.js";
import { type ClientFlags, withClientFlags, withExample } from "../arguments/flags.js";
import { count, print, showSize, table, toJson } from "../terminal/output.js";
import { fsck, scrub } from "./checks.js";
import { addFileStoreCommand } from "./filestore.js";
import { describeBalance, drain, rebalance } from "./moves.js";
import { forget, recover } from "./recovery.js";
import { addTokenCommand } from "./token.js";

export function addAdminCommands(program: Command): void {
  const admin = program.command("admin").description("look after a cluster");
  const add = (name: string, description: string, example = `cairn admin ${name}`): Command =>
    withClientFlags(withExample(admin.command(name).description(description), example));
  add("status", "show the leader, the stores and the state of repair and collection").action(status);
  add("gc", "run a round of garbage collection now").action(collect);
  add("fsck", "name the files that are unavailable, damaged or short of copies").action(fsck);
  add("scrub", "have every store read all of its copies now").action(scrub);
  add("rebalance", "show how far the moving of copies between stores has got", "cairn admin rebalance --wait")
    .option("--wait", "go on showing it until the stores are balanced")
    .action(rebalance);
  add("drain", "empty a store, and then take it off the roster", "cairn admin drain 7986514729b04798")
    .argument("<id>", 'the store\'s id, from "cairn admin status"')
    .option("--cancel", "put the store back in service, even if it has been drained")
    .action(drain);
  add(
    "forget",
    "declare a store lost for good, so that the cluster stops waiting for it",
    "cairn admin forget 7986514729b04798",
  )
    .argument("<id>", 'the store\'s id, from "cairn admin status"')
    .option("-y, --yes", "do not ask first")
    .action(forget);
  add(
    "recover",
    "rebuild an emptied or restored ZooKeeper from the stores",
    "cairn admin recover --zookeeper zk1:2181/cairn host1:7401 host2:7401 host3:7401",
  )
    .argument("<stores...>", "the HOST:PORT of every store")
    .option("--force", "go on even if too many stores are missing")
    .action(recover);
  addTokenCommand(admin);
  addFileStoreCommand(admin);
}

async function status(flags: ClientFlags, command: Command): Promise<void> {
  const { clusterStatus } = await import("../../client/admin/admin.js");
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
    ...status.standbys.map(({ address, stores, warm }) => [
      "standby",
      `${address}, ${warm ? "warm" : `not warm: it mirrors ${count(stores, "store")}`}`,
    ]),
    ["view", status.complete ? "complete" : "partial: files may be missing or out of date"],
    ["entries", `${count(files, "file")}, ${count(tombstones, "tombstone")}`],
    [
      "copies",
      underReplicated === 0
        ? `${replicas} of everything`
        : `${count(underReplicated, "entry has", "entries have")} fewer than ${replicas}`,
    ],
    ...(status.replicaChange === undefined ? [] : [["replicas", status.replicaChange]]),
    ["placement", describeBalance(status.rebalance)],
    ["versions", `/minver ${minver}, /maxver ${maxver}`],
    ["collection", collectionBlocker === undefined ? "not blocked" : `blocked: ${collectionBlocker}`],
  ]);
  const zoned = status.stores.some(({ zone }) => zone !== undefined);
  const stores = status.stores.map(({ id, address, state, draining, files, usedBytes, freeBytes, zone = "-" }) => [
    id,
    address || "-",
    draining ? `${state}, draining` : state,
    ...(state === "up" ? [files, showSize(usedBytes), showSize(freeBytes), zoned ? zone : ""] : []),
  ]);
  const refusals = status.stores.flatMap(({ id, problem }) =>
    problem ? `The store ${id} is refused: ${problem}.` : [],
  );
  return [
    summary,
    table([["STORE", "ADDRESS", "STATE", "FILES", "USED", "FREE", zoned ? "ZONE" : ""], ...stores]),
    ...refusals,
  ].join("\n\n");
}

async function collect(flags: ClientFlags, command: Command): Promise<void> {
  const { collectNow } = await import("../../client/admin/admin.js");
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
