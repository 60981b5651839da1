// What users' scripts do with the command. Steps may be added, but none may change.
import { mkdir, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { freePort } from "../../../support/ports.js";

/**
 * Uses every client command on a new cluster of three stores, in an empty folder. `run(line, options)` runs one, and
 * resolves to its outcome. It must exit with `code`, or else 0. `lastLineOnly` leaves out the lines that show progress.
 */
export async function runSession(run, cluster, folder) {
  await mkdir(join(folder, "tree"));
  await writeFile(join(folder, "note"), "hello");
  await writeFile(join(folder, "tree", "leaf"), "leaf");
  await symlink("leaf", join(folder, "tree", "link"));
  await useFiles(run, cluster);
  await useFolders(run, folder);
  await useLocks(run, cluster);
  await useTokens(run, cluster);
  await useOneStore(run, cluster);
  await administer(run, cluster);
  await recoverFromLoss(run, cluster);
}

const withSecret = ({ security }) => ({ CAIRN_TOKEN: "", CAIRN_SECRET_FILE: security.serverFlags.secretFile });

async function useFiles(run, cluster) {
  const { json } = await run("create note /docs/ --if-absent --content-type text/plain --meta a=b --json");
  await run(`append - /docs/note --if-revision ${json[0].revision} --json`, { input: " world" });
  await run("put - /docs/note --offset 0 --json", { input: "J" });
  await run("cat /docs/note --offset 0 --length 7");
  await run("read /docs/note fetched --json");
  await cluster.untilStatus(({ underReplicated }) => underReplicated === 0n);
  await run("stat /docs/note --json");
  await run("copy /docs/note /docs/copy --json");
  await run("move /docs/copy /docs/old/ --json");
  await run("list /docs --json");
  await run("ls /** --start-after /docs/note --limit 1");
  await run("delete /docs/old/copy --json");
  await run("stat /docs/old/copy", { code: 3 });
  await run("create note /docs/note --if-absent", { code: 5 });
  await run("list --no-such-flag", { code: 2 });
  await run("list --timeout 100ms", {
    code: 4,
    env: { CAIRN_ZOOKEEPER: "", CAIRN_NAMESERVER: `127.0.0.1:${await freePort()}` },
  });
}

async function useFolders(run, folder) {
  await run("mkdir -p /empty --json");
  await run("create -r tree /tree --json");
  await run("cp -r /tree /copied --json");
  await run("mv -r /copied /moved --json");
  await run("du /moved --json");
  await run("get -r /moved restored --json");
  await writeFile(join(folder, "restored", "extra"), "extra");
  await run("sync cairn:/moved restored --delete --json");
  await mkdir(join(folder, "clash", "leaf"), { recursive: true });
  await run("sync clash cairn:/moved --json", { code: 1 });
  await run("rm --glob /moved/* --dry-run --json");
  await run("delete -r /moved --json");
}

async function useLocks(run, cluster) {
  const held = await (await cluster.connect()).lock("/job", { shared: true });
  await run("lock /job --shared --json -- false", { code: 1 });
  await run("lock /job --no-wait -- true", { code: 5 });
  await held.release();
}

async function useTokens(run, cluster) {
  const env = withSecret(cluster);
  const { json } = await run("admin token --role read-only --prefix /docs --expires 1d --json", { env });
  await run("list /docs", { env: { CAIRN_TOKEN: json[0].token } });
  await run("delete /docs/note", { code: 6, env: { CAIRN_TOKEN: json[0].token } });
}

async function useOneStore(run, cluster) {
  const [first, second, third] = cluster.stores.map(({ address }) => address);
  const onStore = (address, action) => run(`admin filestore ${address} ${action}`, { env: withSecret(cluster) });
  await onStore(first, `create note /direct --chain ${second},${third} --json`);
  await onStore(second, `copy /direct ${first} --json`);
  await onStore(second, "bump /direct --json");
  await onStore(third, "read /direct");
  await onStore(first, "delete /direct --json");
  await cluster.untilReplicated();
  await cluster.collect();
  await onStore(first, "list --json");
  await onStore(first, "stats --json");
}

async function administer(run, cluster) {
  await cluster.untilStatus(({ underReplicated, standbys }) => underReplicated === 0n && standbys[0]?.warm);
  await run("stat /docs/note --stale --json");
  await run("admin gc --json");
  await run("admin scrub --json");
  await run("admin fsck --json");
  await run("admin rebalance --wait --json", { lastLineOnly: true });
  await run("admin status --json");

  const spare = await cluster.addStore();
  const { id } = (await cluster.untilStoresUp(4)).stores.find(({ address }) => address === spare.address);
  await run(`admin drain ${id} --cancel --json`);
  await run(`admin drain ${id} --json`, { lastLineOnly: true });
  await spare.kill();
}

async function recoverFromLoss(run, cluster) {
  const [[nameserver], [survivor, ...lost]] = [cluster.nameservers, cluster.stores];
  await Promise.all(cluster.nameservers.map((server) => server.stop()));
  await Promise.all(lost.map((store) => store.kill()));
  await nameserver.start({ startupWait: "1ms" });
  const { stores } = await cluster.untilStoresUp(1);
  await run("list /docs --partial --json");
  await run("admin fsck --json", { code: 1 });
  await run(`admin forget ${stores.find(({ state }) => state === "away").id} --yes --json`);
  await nameserver.stop();
  await run(`admin recover ${survivor.address} --force --json`, { env: withSecret(cluster) });
}
