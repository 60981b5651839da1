import { readFile, symlink } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { shareDevCluster } from "../support/dev.js";
import { CAIRN } from "../support/processes.js";
import { runProgram } from "../support/programs.js";
import { localFolder, localTree, storedTree } from "../support/trees.js";

shareDevCluster(test);

test("the guide's commands run as they are written", async (t) => {
  const guide = await readFile(new URL("../../docs/guide.md", import.meta.url), "utf8");
  const script = [...guide.matchAll(/^```sh\n(.*?)^```$/gms)].map(([, code]) => code).join("");
  const project = { "project/main.js": "main", "project/node_modules/x": "x" };
  const [bin, cwd] = [await localFolder(t), await localFolder(t, { "notes.txt": "N", "todo.txt": "T", ...project })];
  await symlink(CAIRN, join(bin, "cairn"));
  const env = { PATH: `${bin}:${process.env.PATH}`, CAIRN_NAMESERVER: t.context.dev.address };
  t.regex((await runProgram("sh", ["-ec", script], { cwd, env })).stdout, /NNT/);
  t.deepEqual(await storedTree(t.context.cairn, "/backups"), { "project/main.js": "main" });
  t.like(await localTree(cwd), {
    "restored/main.js": "main",
    "texts/todo.txt": "T",
    "done.txt": "T",
    "project-again/main.js": "main",
  });
});
