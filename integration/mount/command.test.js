// Starting and stopping a mount, its flags, and what it does when the cluster fails it.
import { once } from "node:events";
import * as fs from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { projectRoot } from "../../scripts/commands.js";
import { temporaryDirectory } from "../support/cluster.js";
import { KiB, MiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { pathsIn } from "../support/files.js";
import { errnoOf, newMount, startMount, withFuse } from "../support/mount.js";
import { peakResidentBytes } from "../support/processes.js";
import { runProgram } from "../support/programs.js";
import { assertRefused } from "../support/refusal.js";
import { IS_FULL } from "../support/size.js";
import { localFolder, numberedTree, storedTree, storeTree } from "../support/trees.js";
import { eventually } from "../support/wait.js";

const testInMount = withFuse(test);
const testAsRoot = withFuse(test, { asRoot: true });

shareDevCluster(test);

testInMount("SIGTERM stores what is open and unmounts, and SIGKILL leaves the last revision", async (t) => {
  const { cairn } = t.context;
  const mount = await startMount(t);
  for (const [end, expected] of [
    ["kill", "synced"],
    ["stop", "synced, and more"],
  ]) {
    const file = await fs.open(mount.at("open"), "w");
    await file.write("synced");
    await file.sync();
    await file.write(", and more");
    t.is((await mount[end]()).code, end === "stop" ? 0 : null);
    await errnoOf(file.close());
    t.is(String(await cairn.readFile("/open")), expected);
    t.deepEqual(await fs.readdir(mount.directory).catch(({ code }) => code), end === "stop" ? [] : "ENOTCONN");
    await mount.start();
    t.is(await mount.sh("cat open"), expected);
  }
  const exited = mount.exit();
  await runProgram("fusermount3", ["-u", mount.directory]);
  t.is((await exited).code, 0);
});

testInMount("--path shows one folder, df its quota, and each limit has its errno", async (t) => {
  const { cairn } = t.context;
  await cairn.create("/team/first", Buffer.alloc(MiB));
  const mount = await startMount(t, { path: "/team", spoolLimit: "8MiB" });
  const room = () => fs.statfs(mount.directory).then(({ bsize, blocks, bavail }) => [blocks * bsize, bavail * bsize]);
  t.true((await room())[1] > 100 * MiB);
  await cairn.setFolder("/team", { quotaBytes: 4 * MiB });
  t.deepEqual(await room(), [4 * MiB, 3 * MiB]);
  t.is(await errnoOf(fs.writeFile(mount.at("first"), Buffer.alloc(6 * MiB))), "EDQUOT");
  t.is((await cairn.stat("/team/first")).size, MiB);
  t.regex(mount.log, /\/team\/first: .*quota/);
  await cairn.setFolder("/team", { quotaBytes: 100 * MiB });
  t.regex(await mount.sh("LC_ALL=C head -c 9M /dev/zero 2>&1 > first || true"), /No space left/);
  t.regex(mount.log, /--spool-limit/);
  t.is((await cairn.stat("/team/first")).size, MiB);
  await fs.writeFile(mount.at("second"), Buffer.alloc(2 * MiB));
  t.is(await mount.sh("ls; rm *"), "first\nsecond\n");
  t.deepEqual(await pathsIn(cairn, "/team/**"), ["/team/"]);
});

testInMount("SIGTERM lets a folder's rename end, and a closed output ends nothing", async (t) => {
  const { cairn } = t.context;
  await storeTree(cairn, "/from", numberedTree(150));
  const mount = await newMount();
  t.teardown(() => mount.remove());
  const child = t.context.spawnCli(["mount", mount.directory, "--spool-limit", "1KiB"]);
  t.teardown(() => child.kill("SIGKILL"));
  await once(child.stdout, "data");
  for (const stream of [child.stdout, child.stderr]) stream.destroy();
  t.is(await errnoOf(fs.writeFile(mount.at("warned"), Buffer.alloc(2 * KiB))), "ENOSPC");
  const renaming = errnoOf(fs.rename(mount.at("from"), mount.at("to")));
  await eventually(async () => (await pathsIn(cairn, "/to/**")).length > 0);
  child.kill("SIGTERM");
  t.deepEqual(await once(child, "exit"), [0, null]);
  await renaming;
  t.deepEqual(await pathsIn(cairn, "/from/**"), []);
  t.deepEqual(await storedTree(cairn, "/to"), numberedTree(150));
});

testInMount("--read-only refuses every change, and --at shows the past", async (t) => {
  const { cairn } = t.context;
  await cairn.setFolder("/past", { keepMs: 3_600_000 });
  for (const path of ["/past/changed", "/past/gone/file"]) await cairn.create(path, "then\n");
  const written = Date.now();
  const at = new Date(await eventually(() => Date.now() > written + 1 && Date.now() - 1));
  await cairn.create("/past/changed", "now\n");
  await cairn.create("/past/new", "now\n");
  await cairn.delete("/past/gone/file");
  const mounts = await Promise.all(
    [{ at: at.toISOString() }, { readOnly: true }].map((flags) => startMount(t, { path: "/past", ...flags })),
  );
  t.is(await mounts[0].sh("grep -r . | sort"), "changed:then\ngone/file:then\n");
  t.is(await mounts[1].sh("grep -r . | sort"), "changed:now\nnew:now\n");
  for (const mount of mounts) {
    const [file, absent] = [mount.at("changed"), mount.at("absent")];
    const changes = [
      ...[fs.writeFile(file, ""), fs.writeFile(absent, ""), fs.unlink(file), fs.rename(file, absent)],
      ...[fs.mkdir(absent), fs.symlink("a", absent), fs.chmod(file, 0), fs.utimes(file, 1, 1), fs.access(file, 2)],
    ];
    t.deepEqual(new Set(await Promise.all(changes.map(errnoOf))), new Set(["EROFS"]));
  }
});

testInMount("a large file is copied in and out in little memory", async (t) => {
  t.timeout(20 * 60_000);
  const mount = await startMount(t);
  const bytes = `head -c ${(IS_FULL ? 5 * KiB : 160) * MiB} <(yes 'Not a power of two')`;
  t.is(await mount.sh(`${bytes} | dd of=large bs=1M status=none; cmp large <(${bytes}); rm large`), "");
  const peakBytes = peakResidentBytes(mount.pid);
  t.log(`${Math.round(peakBytes / MiB)} MiB`);
  t.true(peakBytes < (IS_FULL ? 300 : 220) * MiB);
});

testInMount("a mistake is refused before anything is mounted", async (t) => {
  const { cli } = t.context;
  const [empty, full, mount] = [await temporaryDirectory(t), await localFolder(t, { file: "" }), await startMount(t)];
  const refusals = [
    [[join(empty, "missing")], 2, /missing/],
    [[join(full, "file")], 2, /file/],
    [[full], 2, /has files, which a mount would hide/],
    [[mount.directory], 2, /mounted at .* already/],
    [[empty, "--path", "/mistyped"], 3, /no folder "\/mistyped\/"/],
    [[empty, "--spool-dir", empty], 2, /spool cannot lie in the mount/],
    [[empty, "--spool-dir", join(full, "file")], 2, /file/],
    [[empty, "--cache", "2h"], 2, /up to 1h/],
  ];
  for (const [args, code, pattern] of refusals) assertRefused(t, await cli(["mount", ...args]), code, pattern);
  t.deepEqual(await fs.readdir(empty), []);
});

test.serial("without the binding it says what to install, and other commands work", async (t) => {
  const { cli } = t.context;
  const copy = await temporaryDirectory(t);
  for (const name of ["package.json", "dist/bin"])
    await fs.cp(join(projectRoot, name), join(copy, name), { recursive: true });
  const command = join(copy, "dist/bin/cairn.js");
  assertRefused(
    t,
    await cli(["mount", copy], { command }),
    2,
    /apt-get install fuse3.*npm install fuse-napi@|only on Linux/,
  );
  t.is((await cli(["list"], { command })).code, 0);
});

testAsRoot("a name keeps its inode number when the kernel has forgotten it, as tar expects", async (t) => {
  await t.context.cairn.create("/numbered/file", "");
  const mount = await startMount(t);
  const numbers = () => mount.sh("stat -c %i numbered numbered/file");
  const before = await numbers();
  // It empties the kernel's cache of this mount's names.
  await runProgram("mount", ["--internal-only", "-o", "remount", mount.directory]);
  t.is(await numbers(), before);
});
