import { join } from "node:path";
import test from "ava";
import { ESLint } from "eslint";
import tseslint from "typescript-eslint";
import { projectRoot } from "./commands.js";

const eslint = new ESLint({
  cwd: projectRoot,
  overrideConfig: tseslint.configs.disableTypeChecked,
  ruleFilter: ({ ruleId }) => ruleId === "cairn/layers",
});

async function complaints(file, code) {
  const [{ messages }] = await eslint.lintText(code, { filePath: join(projectRoot, file) });
  return messages.map(({ message }) => message);
}

test("a sub-folder imports only those before it, in whatever way", async (t) => {
  const forms = (path) => [
    `import { a } from "${path}";`,
    `import type { A } from "${path}";`,
    `export * from "${path}";`,
    `export { a } from "${path}";`,
    `await import("${path}");`,
    `type A = typeof import("${path}");`,
  ];
  for (const code of forms("../repair/repair.js")) {
    t.deepEqual(await complaints("nameserver/moves/a.ts", code), [], code);
    t.deepEqual(
      await complaints("nameserver/view/a.ts", code),
      ["nameserver/repair/ builds on nameserver/view/, so it may not be imported there."],
      code,
    );
  }
});

test("the files at the top of a folder have a place in its order", async (t) => {
  t.is((await complaints("client/files/a.ts", 'import "../client.js";')).length, 1);
  t.is((await complaints("oracle/locks/a.ts", 'import "../oracle.js";')).length, 0);
  t.is((await complaints("oracle/a.ts", 'import "./locks/claim.js";')).length, 1);
});

test("a folder imports only those on its list, though a sub-folder has the name of another", async (t) => {
  t.deepEqual(await complaints("core/a.ts", 'await import("../disk/lock.js");'), ["core/ may import no other folder."]);
  t.is((await complaints("nameserver/namespace/packed/a.ts", 'import "../../../client/client.js";')).length, 1);
  t.is((await complaints("filestore/index/a.ts", 'import "../../disk/lock.js";')).length, 0);
  t.is((await complaints("filestore/index/a.ts", 'import "../disk/directory.js";')).length, 1);
});

test("a new sub-folder must be given a place", async (t) => {
  t.regex((await complaints("filestore/new/a.ts", "")).join(), /Give filestore\/new\/ its place/);
});
