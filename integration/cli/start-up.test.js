import { cp, readFile, writeFile } from "node:fs/promises";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import { projectRoot } from "../../scripts/commands.js";
import { shareZooKeeper, startCluster, temporaryDirectory } from "../support/cluster.js";
import { shareDevCluster } from "../support/dev.js";
import { runModule, runProgram } from "../support/programs.js";

const RECORDER = fileURLToPath(new URL("../support/record-loads.cjs", import.meta.url));
const SERVER_CODE = [
  /^dist\/(servers|filestore|nameserver|disk|monitor)\//,
  // Help needs the server commands' names and flags.
  /^dist\/cli\/serve\/(?!commands\.js|flags\.js)/,
  /^dist\/(rpc\/grpc-server|oracle\/(embedded|zookeeper)\/)/,
  /^node_modules\/(better-sqlite3|zookeeper|pino|pino-pretty|prom-client)\//,
  /\.node$/,
];
const isServerCode = (source) => SERVER_CODE.some((pattern) => pattern.test(source));
const BUNDLE = ["dist/bin/cairn.js", "dist/bin/program.js"];
const bundled = JSON.parse(await readFile(join(projectRoot, "dist", "bundle.json"), "utf8"));
const runAtOnce = new Set(["dist/cli/main.js"]);
for (const source of runAtOnce)
  for (const { path, kind, external } of bundled[source].imports)
    if (kind === "import-statement" && !external) runAtOnce.add(path);

shareDevCluster(test);
shareZooKeeper(test);

/** The `files` that a process loaded, and its `sources`, which include what it ran of the bundle. */
async function loadsOf(t, run) {
  const LOADS_FILE = join(await temporaryDirectory(t), "loads.json");
  const { code, stderr } = await run({ env: { LOADS_FILE, NODE_OPTIONS: `--require ${JSON.stringify(RECORDER)}` } });
  t.is(code, 0, stderr);
  const { loaded, ran } = JSON.parse(await readFile(LOADS_FILE, "utf8"));
  const files = loaded
    .map((url) => (url.startsWith("file:") ? fileURLToPath(url) : url))
    .filter((path) => path.startsWith("/") && path !== RECORDER)
    .map((path) => relative(projectRoot, path));
  const ofBundle = ran.length > 0 ? [...runAtOnce, ...ran.filter((name) => Object.hasOwn(bundled, name))] : [];
  return { files, sources: [...files, ...ofBundle] };
}

test.serial("a client command loads only its bundle, and of that no server code", async (t) => {
  const local = join(await temporaryDirectory(t), "local");
  await writeFile(local, "content");
  for (const args of [["create", local, "/a"], ["stat", "/a"], ["read", "/a"], ["list"], ["admin", "status"]]) {
    const { files, sources } = await loadsOf(t, (options) => t.context.cli(args, options));
    t.true(sources.includes("dist/client/connect.js"));
    t.deepEqual(sources.filter(isServerCode), [], args[0]);
    t.deepEqual([...new Set(files)], BUNDLE, args[0]);
  }
});

test.serial("Node takes the bytecode that the build saved, and the command runs without it too", async (t) => {
  const bytecode = `${BUNDLE[1]}.${process.platform}-${process.arch}`;
  const program = `
    import { readFileSync } from "node:fs";
    import { Script } from "node:vm";
    const cachedData = readFileSync("${bytecode}");
    console.log(new Script(readFileSync("${BUNDLE[1]}", "utf8"), { cachedData }).cachedDataRejected);`;
  t.is((await runModule(program)).stdout, "false\n");
  const copy = await temporaryDirectory(t);
  for (const file of [...BUNDLE, "package.json"]) await cp(join(projectRoot, file), join(copy, file));
  const help = async () => (await runProgram(process.execPath, [join(copy, BUNDLE[0]), "--help"])).stdout;
  t.regex(await help(), /^Usage: cairn/);
  await writeFile(join(copy, bytecode), "not from this Node");
  t.regex(await help(), /^Usage: cairn/);
});

test.serial("a client command that goes through ZooKeeper adds only what that takes", async (t) => {
  const cluster = await startCluster(t, { stores: 0 });
  const { sources } = await loadsOf(t, (options) => cluster.cli(["admin", "status"], options));
  t.true(sources.some((source) => /^node_modules\/zookeeper\/.*\.node$/.test(source)));
  t.deepEqual(
    sources.filter((source) => isServerCode(source) && !source.includes("zookeeper")),
    [],
  );
});

test.serial("help loads neither gRPC nor protobuf", async (t) => {
  const { sources } = await loadsOf(t, (options) => t.context.cli(["--help"], options));
  t.true(sources.includes("dist/cli/main.js"));
  t.deepEqual(
    sources.filter((source) => isServerCode(source) || /@grpc|@bufbuild/.test(source)),
    [],
  );
});

test.serial("a program that only connects loads no server code", async (t) => {
  const program = `
    import { connect } from "cairnfs";
    const cairn = await connect({ nameserver: "${t.context.dev.address}" });
    await cairn.create("/b", "content");
    await cairn.close();`;
  const { sources } = await loadsOf(t, (options) => runModule(program, options));
  t.true(sources.includes("dist/client/connect.js"));
  t.deepEqual(sources.filter(isServerCode), []);
});

test.serial(
  "a program that starts a cluster loads the servers and SQLite, but neither ZooKeeper nor metrics",
  async (t) => {
    const program = `import { startCluster } from "cairnfs"; await (await startCluster({ stores: 1 })).stop();`;
    const { sources } = await loadsOf(t, (options) => runModule(program, options));
    t.true(sources.includes("dist/filestore/filestore.js"));
    t.deepEqual(
      sources.filter((source) => /^dist\/monitor\/|prom-client/.test(source)),
      [],
    );
    t.regex(sources.filter((source) => source.endsWith(".node")).join(), /^[^,]*better_sqlite3\.node$/);
  },
);
