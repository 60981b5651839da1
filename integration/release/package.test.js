import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { projectRoot } from "../../scripts/commands.js";
import { shareInstall } from "../support/package.js";
import { freePort } from "../support/ports.js";
import { runModule, runProgram, serveProgram } from "../support/programs.js";

const MAY_SHIP = [
  /^(package\.json|README\.md|dist\/bin\/LICENSES\.txt)$/,
  /^docs\/([^/]+\.md|status-page\.png)$/,
  /^dist\/page\/(index\.html|style\.css|icon\.svg|LICENSES\.txt)$/,
  /^dist\/bin\/program\.js\.\w+-\w+$/,
  /^deploy\//,
  /^proto\/cairn\/.*\.proto$/,
  /^dist\/(?!integration\/)[^.]+\.(js|d\.ts)$/,
];

const CONSUMER = `
  import { type Cairn, CairnError, type Cluster, connect, type FileInfo, startCluster } from "cairnfs";

  const cluster: Cluster = await startCluster({ stores: 1 });
  const cairn: Cairn = await connect({ nameserver: cluster.address });
  const info: FileInfo = await cairn.create("/file", "content");
  const revision: bigint = info.revision;
  // @ts-expect-error A Buffer, and so not \`any\`.
  const bytes: number = await cairn.readFile("/file");
  // @ts-expect-error A Readable, likewise.
  const paused: string = (await cairn.read("/file")).isPaused();

  const error = new CairnError("not_found", "There is no such file.");
  const unknown: boolean = error.outcomeUnknown;
  // @ts-expect-error It is internal.
  error.reason;
  // @ts-expect-error It is internal.
  error.leader;`;

shareInstall(test);

test.serial("the tarball holds the build, the protocol and the manual, and nothing else", (t) => {
  const { packed } = t.context;
  t.deepEqual(
    packed.filter((path) => !MAY_SHIP.some((pattern) => pattern.test(path))),
    [],
  );
  for (const pattern of MAY_SHIP)
    t.true(
      packed.some((path) => pattern.test(path)),
      String(pattern),
    );
});

test.serial("the installed command runs a cluster that the installed library can use", async (t) => {
  const { command, folder: cwd } = t.context;
  const { address } = await serveProgram(t, command, ["dev", "--listen", "127.0.0.1:0"], { cwd });
  const program = `
    import * as library from "cairnfs";
    const cairn = await library.connect({ nameserver: "${address}" });
    await cairn.create("/exports", Object.keys(library).join(" "));
    await cairn.close();`;
  await runModule(program, { cwd });
  const { stdout } = await runProgram(command, ["read", "/exports", "--nameserver", address], { cwd });
  t.is(stdout, "CairnError connect startCluster");

  const { version } = JSON.parse(await readFile(join(projectRoot, "package.json"), "utf8"));
  t.like(await runProgram(command, ["--version"], { cwd }), { stdout: `${version}\n` });
});

test.serial("the installed command serves the status page, and carries the plotting library's licence", async (t) => {
  const { command, folder: cwd } = t.context;
  const http = `127.0.0.1:${await freePort()}`;
  await serveProgram(t, command, ["dev", "--listen", "127.0.0.1:0", "--http", http, "--dir", "paged"], { cwd });
  const html = await (await fetch(`http://${http}/`)).text();
  const parts = [...new Set(html.match(/(?<=(src|href)=")[^"]+/g))];
  t.is(parts.length, 3);
  for (const part of parts) t.is((await fetch(`http://${http}/${part}`)).status, 200, part);
  t.regex(await readFile(join(cwd, "node_modules/cairnfs/dist/page/LICENSES.txt"), "utf8"), /uplot.*Permission is/s);
});

test.serial("a strict TypeScript program compiles against it, and sees nothing internal", async (t) => {
  const { folder: cwd } = t.context;
  await writeFile(join(cwd, "consumer.ts"), CONSUMER);
  const compiler = join(projectRoot, "node_modules", "typescript", "bin", "tsc");
  const flags = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022", "--lib", "es2022"];
  t.like(await runProgram(process.execPath, [compiler, ...flags, "consumer.ts"], { cwd }), { stdout: "" });
});
