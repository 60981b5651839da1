import { mkdir, mkdtemp, readdir, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import test from "ava";
import { clientFor } from "#client/client.js";
import { openContext } from "#client/connect.js";
import { EntryCalls } from "#client/entry-calls.js";
import { temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { freePort } from "../support/ports.js";
import { runCairn, ServerProcess } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { makeSecurity } from "../support/security.js";
import { localFolder, localTree, storedTree, storeTree } from "../support/trees.js";

// Two clusters: `near` is open, and `far` has a secret and TLS.
shareDevCluster(test);

async function open(options) {
  const { context, close } = await openContext(options);
  return { context, cairn: clientFor(context, close), entries: new EntryCalls(context) };
}

test.serial.before(async ({ context }) => {
  context.folder = await mkdtemp(join(tmpdir(), "cairn-test-"));
  const security = (context.security = await makeSecurity(context.folder));
  const dir = join(context.folder, "data");
  context.secured = new ServerProcess("dev", { dir, listen: "127.0.0.1:0", ...security.serverFlags });
  const { address } = await context.secured.start();
  context.near = await open({ nameserver: context.dev.address });
  context.far = await open({ nameserver: address, ...security.options({ role: "admin" }) });

  const profiles = {
    near: `nameserver = ${context.dev.address}`,
    alias: `nameserver = ${context.dev.address.replace("127.0.0.1", "localhost")}`,
    far: `nameserver = ${address}\ntoken = ${security.keyring.issue({ role: "read-write" })}\n${security.ca}`,
    reader: `nameserver = ${address}\ntoken = ${security.keyring.issue({ role: "read-only" })}\n${security.ca}`,
    tokenless: `nameserver = ${address}\n${security.ca}`,
    down: `nameserver = 127.0.0.1:${await freePort()}\ntimeout = 200ms`,
  };
  await mkdir(join(context.folder, "cairn/profiles"), { recursive: true });
  for (const [name, text] of Object.entries(profiles))
    await writeFile(join(context.folder, "cairn/profiles", `${name}.profile`), text, { mode: 0o600 });
  context.run = (line, { env, cwd = context.folder } = {}) =>
    runCairn(line.split(" "), {
      cwd,
      env: { XDG_CONFIG_HOME: context.folder, CAIRN_NAMESERVER: context.dev.address, ...env },
    });
});

test.after.always(async ({ context: { near, far, secured, folder } }) => {
  await Promise.all([near?.cairn.close(), far?.cairn.close()]);
  await secured?.kill();
  await rm(folder, { recursive: true, force: true, maxRetries: 3 });
});

/** All that a copy must share with its original. */
async function described({ entries }, folder) {
  const listed = await toArray(entries.list({ prefix: `${folder}/` }));
  return listed.map(({ path, size, checksum, modifiedMs, attributes }) => {
    return { name: path.slice(folder.length), size, checksum, modifiedMs, attributes };
  });
}

/** Another client of the same connection, whose calls to one kind of server are changed. */
function tampered({ context }, kind, change) {
  const peer = (address) => ((real) => ({ ...real, ...change(real) }))(context.peers[kind](address));
  return clientFor(
    { ...context, peers: Object.assign(Object.create(context.peers), { [kind]: peer }) },
    async () => {},
  );
}

test.serial("a copy has every attribute, follows a change in any of them, and then nothing moves", async (t) => {
  const { near, far } = t.context;
  const object = (etag) => ({ attributes: () => ({ "digest.md5": etag, "http.cache-control": "no-store" }) });
  const large = bytesFor("large", 3 * MiB);
  for (const [target, folder, options] of [
    [near, "/kept-copy", {}],
    [far, "/kept", { destination: far.cairn }],
  ]) {
    const sync = (more) => near.cairn.sync("cairn:/kept", `cairn:${folder}`, { ...options, delete: true, ...more });
    const modified = new Date("2001-02-03T04:05:06.789Z");
    await storeTree(near.cairn, "/kept", { "empty/": "", nothing: "", both: "a file", "both/below": "and a folder" });
    await near.cairn.create("/kept/large", large, { contentType: "a/b", executable: true, modified });
    await near.cairn.create("/kept/link", "large", { contentType: "application/vnd.cairn.symlink" });
    await near.entries.write("/kept/object", "bytes", object("1"));

    let progress;
    t.like(await sync({ onProgress: (latest) => (progress = latest) }), { files: 6, unchanged: 0, problems: [] });
    t.is(progress.bytes > large.length, target === far, "only another cluster's bytes pass through the client");
    t.deepEqual(await described(target, folder), await described(near, "/kept"));
    t.is(digestOf(await target.cairn.readFile(`${folder}/large`)), digestOf(large));
    t.like(await sync({ onChange: ({ path }) => t.fail(path) }), { files: 0, unchanged: 6 });

    await near.cairn.create("/kept/large", large, {
      contentType: "a/b",
      executable: true,
      modified,
      metadata: { a: "" },
    });
    const { modified: written } = await near.cairn.stat("/kept/object");
    await near.entries.write("/other", "bytes", object("2"));
    await near.cairn.copy("/other", "/kept/object", { modified: written });
    t.like(await sync({ skipExisting: true }), { files: 0, unchanged: 6 });
    t.like(await sync(), { files: 2, unchanged: 4 });
    t.deepEqual(await described(target, folder), await described(near, "/kept"));
  }
});

test.serial("delete removes only what is extra, and nothing when there is doubt", async (t) => {
  const { near, far } = t.context;
  const before = { a: "old", extra: "", "gone/": "", "sub/": "", "spared.log": "" };
  await storeTree(near.cairn, "/doubt", { a: "a", "sub/b": "b", "left.log": "" });
  await storeTree(far.cairn, "/doubt", before);
  const options = { destination: far.cairn, delete: true, exclude: ["*.log"] };
  const sync = (more, from = "/doubt", cairn = near.cairn) =>
    cairn.sync(`cairn:${from}`, "cairn:/doubt", { ...options, ...more });

  t.like(await sync({ dryRun: true }), { files: 2, deleted: 1 });
  await t.throwsAsync(sync({}, "/typo"), { code: "not_found", message: /^In the source cluster/ });
  await t.throwsAsync(sync({ confirmDelete: () => false }), { code: "condition_failed" });
  await t.throwsAsync(sync({ destination: {} }), { code: "invalid" });
  const staleReads = tampered(near, "nameserver", (real) => ({
    doRead: async (...call) => ({ ...(await real.doRead(...call)), stale: true }),
  }));
  await t.throwsAsync(sync({}, "/doubt", staleReads), { code: "unavailable", message: /^In the source cluster/ });
  t.deepEqual(await storedTree(far.cairn, "/doubt"), before);

  const staleListing = tampered(near, "nameserver", (real) => ({
    async *list(...call) {
      for await (const { items } of real.list(...call))
        yield { items: items.map((item) => ({ ...item, stale: true })) };
    },
  }));
  await t.throwsAsync(sync({}, "/doubt", staleListing), { message: /Nothing was deleted.*source cluster/ });
  await t.throwsAsync(sync({ maxDelete: 0 }), { message: /the limit is 0/ });
  await near.cairn.create("/doubt/a", "newer");
  const confirmDelete = () => near.cairn.delete("/doubt/a").then(() => true);
  await t.throwsAsync(sync({ confirmDelete }), { code: "not_found", message: /In the source cluster/ });
  t.deepEqual(await storedTree(far.cairn, "/doubt"), { ...before, a: "a", "sub/b": "b" });

  t.like(await sync(), { files: 0, deleted: 2 });
  t.deepEqual(await storedTree(far.cairn, "/doubt"), { "sub/": "", "sub/b": "b", "spared.log": "" });
});

test.serial("a file whose read is broken off by a replacement arrives as the new revision", async (t) => {
  const { near, far } = t.context;
  const [old, fresh] = [bytesFor("old", 3 * MiB), bytesFor("fresh", 2 * MiB)];
  await near.cairn.create("/busy/file", old, { metadata: { which: "old" } });
  let replaced = false;
  const cairn = tampered(near, "store", (real) => ({
    async *read(...call) {
      const breaks = !replaced;
      for await (const message of real.read(...call)) {
        yield message;
        if (!breaks || message.part.case !== "data") continue;
        await near.cairn.create("/busy/file", fresh, { metadata: { which: "fresh" } });
        replaced = true;
        return;
      }
    },
  }));
  t.like(await cairn.sync("cairn:/busy", "cairn:/busy", { destination: far.cairn }), { files: 1, bytes: fresh.length });
  t.deepEqual(await described(far, "/busy"), await described(near, "/busy"));
});

test.serial("a profile's side uses that profile alone, in every direction", async (t) => {
  const { near, run, secured, security } = t.context;
  const tree = { a: "a", "empty/": "" };
  const cwd = await localFolder(t, { "up/a": "a", "up/empty/": "" });
  const env = { CAIRN_NAMESERVER: secured.address, ...security.env({ role: "admin" }) };
  for (const sides of ["up near:/1", "near:/1 cairn:/2", "cairn:/2 cairn:/3", "reader:/3 near:/4", "near:/4 back"]) {
    const { json, stderr } = await run(`sync ${sides} --json`, { cwd, env });
    t.like(json.at(-1), { action: "summary", files: 1, failed: 0 }, stderr);
  }
  t.deepEqual([await storedTree(near.cairn, "/4"), await localTree(join(cwd, "back"))], [tree, tree]);
  t.regex((await run("sync cairn:/4 far:/5")).stdout, /^1 file .* copied/);
  const secret = { CAIRN_SECRET: security.secret };
  const denied = await run("sync cairn:/2 tokenless:/6", { env: { ...env, ...secret } });
  assertRefused(t, denied, 6, /In the destination cluster: .*profile "tokenless"/);
  const completed = await runCairn(["__complete", "--", "zsh", "cairn sync a far:/5/", ""], {
    env: { XDG_CONFIG_HOME: t.context.folder },
  });
  t.deepEqual(completed.stdout.trim().split("\n"), ["words", "far:/5/a", "far:/5/empty/"]);
});

test.serial("nested folders, doubtful names and a cluster that fails are refused by name", async (t) => {
  const { near, run } = t.context;
  const tree = { a: "a", "sub/b": "b" };
  await storeTree(near.cairn, "/no", tree);
  const cwd = await temporaryDirectory(t);
  for (const name of ["alias:", "plain:"]) await mkdir(join(cwd, name));
  for (const [sides, code, pattern, where] of [
    ["cairn:/no cairn:/no/", 2, /both the source and the destination/],
    ["alias:/no/sub cairn:/no", 2, /inside the other/],
    ["cairn:/no typo:/no", 2, /no profile "typo"; choose from alias/, cwd],
    ["cairn:/no far:no", 2, /one slash/, cwd],
    ["cairn:/no alias:/x", 2, /could be in the profile or in the folder/, cwd],
    ["far:/typo cairn:/no", 3, /In the source cluster: .*profile "far"/],
    ["cairn:/no down:/no", 4, /In the destination cluster: .*profile "down"/],
  ])
    assertRefused(t, await run(`sync ${sides} --delete`, { cwd: where }), code, pattern);
  t.deepEqual([await storedTree(near.cairn, "/no"), (await readdir(cwd)).sort()], [tree, ["alias:", "plain:"]]);
  for (const local of ["plain:/x", "backup:2024"]) {
    await run(`sync cairn:/no ${local}`, { cwd });
    t.deepEqual(await localTree(join(cwd, local)), tree);
  }
});
