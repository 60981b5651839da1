import { symlink } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { startCluster } from "cairnfs";
import { shareDevCluster } from "../support/dev.js";
import { scriptOf } from "../support/manual.js";
import { CAIRN, runCairn } from "../support/processes.js";
import { runProgram } from "../support/programs.js";
import { localFolder, localTree, storedTree } from "../support/trees.js";

shareDevCluster(test);

/** Runs all of a page's shell examples as one script, and gives its output. */
async function runExamples(t, page, cwd, variables) {
  const script = await scriptOf(page);
  const bin = await localFolder(t);
  await symlink(CAIRN, join(bin, "cairn"));
  const env = { PATH: `${bin}:${process.env.PATH}`, ...variables };
  return (await runProgram("sh", ["-ec", script], { cwd, env })).stdout;
}

test("the guide's commands run as they are written", async (t) => {
  const project = { "project/main.js": "main", "project/node_modules/x": "x" };
  const cwd = await localFolder(t, { "notes.txt": "N", "todo.txt": "T", ...project });
  t.regex(await runExamples(t, "guide.md", cwd, { CAIRN_NAMESERVER: t.context.dev.address }), /NNT/);
  t.deepEqual(await storedTree(t.context.cairn, "/backups"), { "project/main.js": "main" });
  t.like(await localTree(cwd), {
    "restored/main.js": "main",
    "texts/todo.txt": "T",
    "done.txt": "T",
    "project-again/main.js": "main",
  });
});

test("so do those of the page on history", async (t) => {
  const [near, far] = await Promise.all([startCluster({ stores: 1 }), startCluster({ stores: 1 })]);
  t.teardown(() => Promise.all([near.stop(), far.stop()]));
  const cwd = await localFolder(t, { "notes.txt": "N", "todo.txt": "T" });
  const XDG_CONFIG_HOME = await localFolder(t);
  const save = (name, { address }) =>
    runCairn(["profile", "add", name, "--nameserver", address], { env: { XDG_CONFIG_HOME } });
  await Promise.all([save("near", near), save("offsite", far)]);
  await runExamples(t, "history.md", cwd, { XDG_CONFIG_HOME, CAIRN_PROFILE: "near" });
  const expected = { "docs/notes.txt": "N", "docs/todo.txt": "T", "then.txt": "N", "recovered/notes.txt": "N" };
  for (const cluster of [near, far]) t.deepEqual(await storedTree(await cluster.connect(), ""), expected);
});
