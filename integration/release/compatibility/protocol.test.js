import { join } from "node:path";
import test from "ava";
import { runProgram } from "../../support/programs.js";
import { releases, today } from "./support/builds.js";

const BUF = join(today.root, "node_modules", ".bin", "buf");

for (const release of releases)
  test(`proto/ breaks no client of ${release.name}`, async (t) => {
    await t.notThrowsAsync(runProgram(BUF, ["breaking", "--against", release.root]));
  });
