// docs/tutorial.md, as it is written. Only the gateway's address and keys are replaced.
import assert from "node:assert/strict";
import { join } from "node:path";
import { projectRoot } from "../../scripts/commands.js";
import { scriptOf } from "../support/manual.js";
import { localTree } from "../support/trees.js";
import { filledIn, shellIn } from "./shell.js";

export async function tutorial(rig) {
  const script = (await scriptOf("tutorial.md"))
    // One shell stands in for the reader's terminals.
    .replace(
      /^cairn mount .*/m,
      '$& > log &\ntrap "kill $!; wait" EXIT\nuntil [ -s log ]; do kill -0 $!; sleep 0.1; done',
    );
  const sh = shellIn(rig.home, `export CAIRN_ZOOKEEPER=${rig.cluster.zookeeper}; cd "${projectRoot}"`);
  assert.match(await sh(filledIn(script, rig)), /^mounted\/pie.txt:apples, butter$/m);
  assert.deepEqual(await localTree(join(rig.home, "cairn-tutorial", "recipes")), {
    "bread.txt": "flour, water, salt\n",
    "pie.txt": "apples, butter\n",
    "soup.txt": "leeks, potatoes\nand pepper\n",
  });
  return "sync, undo, awscli and a mount";
}
