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
