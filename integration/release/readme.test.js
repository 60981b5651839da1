// The README's examples, run as they are written, beside the installed package. Only addresses and paths are replaced.
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { startCluster } from "cairnfs";
import { temporaryDirectory } from "../support/cluster.js";
import { shareInstall } from "../support/package.js";
import { ownLoopbackAddresses } from "../support/ports.js";
import { runProgram, serveProgram } from "../support/programs.js";

/** So that npx runs the installed command or fails, and never fetches a package of that name. */
const LOCAL_NPX = { npm_config_offline: "true", npm_config_yes: "false", npm_config_update_notifier: "false" };

const readme = await readFile(new URL("../../README.md", import.meta.url), "utf8");
const unclaimed = new Set([...readme.matchAll(/^```\w*\n(.*?)^```$/gms)].map(([, code]) => code));

function exampleWith(text) {
  const example = [...unclaimed].find((code) => code.includes(text));
  if (!unclaimed.delete(example)) throw new Error(`The README has no example with "${text}".`);
  return example;
}

function replaced(example, replacements) {
  return Object.entries(replacements).reduce((code, [from, to]) => {
    if (!code.includes(from)) throw new Error(`This example no longer has "${from}":\n${code}`);
    return code.replaceAll(from, to);
  }, example);
}

const examples = {
  start: exampleWith("npm start"),
  commands: exampleWith("npx cairn create"),
  program: exampleWith("await connect("),
  install: exampleWith("npm install"),
  ownTest: exampleWith("startCluster"),
  realCluster: exampleWith("cairn init"),
};

async function clusterAddress(t) {
  const cluster = await startCluster();
  t.teardown(() => cluster.stop());
  return cluster.address;
}

async function runScript({ context: { folder } }, source, flags = []) {
  await writeFile(join(folder, "example.js"), source);
  return runProgram(process.execPath, [...flags, "example.js"], { cwd: folder });
}

shareInstall(test);

test.serial("no example is left without a test", (t) => {
  t.deepEqual([...unclaimed], []);
});

test.serial("the instructions for starting and installing match the package", async (t) => {
  const { name, version, bin, scripts } = JSON.parse(await readFile(new URL("../../package.json", import.meta.url)));
  const commandsOf = (example) => example.replace(/ +#.*/g, "").trim().split("\n");
  t.deepEqual(commandsOf(examples.start), ["npm start"]);
  t.true(scripts.start.endsWith(`${bin.cairn} dev`));
  t.deepEqual(commandsOf(examples.install), [`npm install /path/to/${name}-${version}.tgz`, "npx cairn dev"]);
});

test.serial("the commands", async (t) => {
  const env = { ...LOCAL_NPX, CAIRN_NAMESERVER: await clusterAddress(t) };
  const { stdout } = await runProgram("sh", ["-ec", examples.commands], { cwd: t.context.folder, env });
  t.regex(stdout, /\/hello\.txt$/m);
  t.regex(stdout, /^hello$/m);
  t.true(stdout.includes(env.CAIRN_NAMESERVER));
});

test.serial("the program", async (t) => {
  const program = replaced(examples.program, { "127.0.0.1:7400": await clusterAddress(t) });
  t.like(await runScript(t, program), { stdout: "hello\n/notes/today.txt 5\n", stderr: "" });
});

test.serial("the test of one's own", async (t) => {
  const { stdout } = await runScript(t, examples.ownTest, ["--test-reporter=tap"]);
  t.regex(stdout, /^# pass 1$/m);
});

test.serial("the real cluster, on one machine", async (t) => {
  const [cwd, host] = [await temporaryDirectory(t), ownLoopbackAddresses(1)[0]];
  const example = replaced(examples.realCluster, {
    "--host host1=/srv/a --host host2=/srv/a --host host3=/srv/a,/srv/b": `--host ${host}="$PWD/a"`,
    "node host1": `node plan/${host}`,
  });
  const [init, node, ...rest] = example.trim().split("\n");
  t.deepEqual(rest, []);
  const PATH = `${join(t.context.folder, "node_modules", ".bin")}:${process.env.PATH}`;
  const options = { cwd, env: { PATH, CAIRN_PROFILE: "plan/admin.profile" } };
  await runProgram("sh", ["-ec", init], options);
  await serveProgram(t, "sh", ["-ec", `exec ${node}`], options);
  const { stdout } = await runProgram("sh", ["-ec", "echo content | cairn put - /file; cairn cat /file"], options);
  t.is(stdout, "content\n");
});
