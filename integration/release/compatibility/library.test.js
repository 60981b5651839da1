import { copyFile, mkdir, symlink } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { PATIENT_FLAGS, shareZooKeeper, startCluster, temporaryDirectory } from "../../support/cluster.js";
import { runProgram } from "../../support/programs.js";
import { releases, today } from "./support/builds.js";

const MODULES = join(today.root, "node_modules");
const COMPILER = join(MODULES, "typescript", "bin", "tsc");
const COMPILER_FLAGS = "--strict --skipLibCheck --module nodenext --target es2022 --lib es2022 --types node".split(" ");

shareZooKeeper(test);

/** Compiles the frozen program in a project that depends on this build, and runs it against today's servers. */
async function runsWith(t, build) {
  const cwd = await temporaryDirectory(t);
  await mkdir(join(cwd, "node_modules"));
  await symlink(build.root, join(cwd, "node_modules", "cairnfs"));
  await symlink(join(MODULES, "@types"), join(cwd, "node_modules", "@types"));
  await copyFile(new URL("frozen-program.mts", import.meta.url), join(cwd, "program.mts"));
  await runProgram(process.execPath, [COMPILER, ...COMPILER_FLAGS, "program.mts"], { cwd });
  const { zookeeper } = await startCluster(t, { nameserverFlags: PATIENT_FLAGS, storeFlags: PATIENT_FLAGS });
  const args = ["program.mjs", zookeeper, await temporaryDirectory(t)];
  t.like(await runProgram(process.execPath, args, { cwd }), { stdout: "done\n" });
}

test.serial("a program for the first release compiles and runs with today's library", runsWith, today);

for (const release of releases)
  test.serial(`it runs with the library of ${release.name} against today's servers`, runsWith, release);

for (const release of releases)
  test.serial(`history keeps what the library of ${release.name} replaces, and does not show to it`, async (t) => {
    const cluster = await startCluster(t, { nameserverFlags: PATIENT_FLAGS, storeFlags: PATIENT_FLAGS });
    const [cairn, released] = [await cluster.connect(), await cluster.connect({}, await release.library())];
    await cairn.setFolder("/", { keepMs: 86_400_000, quotaBytes: 1_000_000 });
    await Promise.all(Array.from({ length: 8 }, () => released.create("/file", "1")));
    await released.append("/file", "2");
    await released.create("/file", Buffer.alloc(300_000));
    await t.throwsAsync(released.create("/file", Buffer.alloc(1_000_001)), { code: "no_space" });
    await released.move("/file", "/moved");
    const history = (await cairn.history("/file")).map(({ deleted, size }) => (deleted ? "deleted" : size));
    t.deepEqual(history, ["deleted", 300_000, 2, ...Array(8).fill(1)]);
    t.like(await released.du(), { files: 1, size: 300_000 });
  });

for (const release of releases)
  test.serial(
    `settings wait for the stores of ${release.name} to be upgraded, and then keep its servers out`,
    async (t) => {
      const cluster = await startCluster(t, { command: release.command, storeFlags: PATIENT_FLAGS });
      const cairn = await cluster.connect();
      await cairn.create("/file", "released");
      t.like(await cairn.du(), { files: 1, keptRevisions: undefined });
      const upgrade = async (server) => {
        await server.stop();
        server.command = today.command;
        await server.start();
      };
      await upgrade(cluster.nameservers[0]);
      await t.throwsAsync(cairn.setFolder("/", { keepMs: 86_400_000 }), { message: /upgrade every server/ });
      for (const store of cluster.stores) await upgrade(store);
      await cluster.untilStoresUp(3);
      await cairn.setFolder("/", { keepMs: 86_400_000 });
      await cairn.delete("/file");
      await cairn.restore("/file");
      t.is(String(await cairn.readFile("/file")), "released");

      const [store] = cluster.stores;
      await Promise.all([store.stop(), cluster.nameservers[0].stop()]);
      const refusalOf = async (...args) => {
        const server = [release.command, ...args, "--zookeeper", cluster.zookeeper, "--listen", "127.0.0.1:0"];
        return (await t.throwsAsync(runProgram(process.execPath, server))).message;
      };
      t.regex(await refusalOf("filestore", "--dir", store.flags.dir), /has format 2/);
      t.regex(await refusalOf("nameserver"), /has format 2/);
    },
  );
