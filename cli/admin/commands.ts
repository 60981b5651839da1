import type { Command } from "commander";
import { withConnection } from "../arguments/connection.js";
import { type ClientFlags, withClientFlags, withExample } from "../arguments/flags.js";
import { count, print, toJson } from "../terminal/output.js";
import { fsck, scrub } from "./checks.js";
import { addCredentialCommands } from "./credential-commands.js";
import { addFileStoreCommand } from "./filestore.js";
import { drain, rebalance } from "./moves.js";
import { forget, recover } from "./recovery.js";
import { status } from "./status.js";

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
  addCredentialCommands(admin);
  addFileStoreCommand(admin);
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
