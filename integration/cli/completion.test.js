import { once } from "node:events";
import { mkdir, readdir, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import test from "ava";
import { OPERANDS } from "#cli/completion/operands.js";
import { temporaryDirectory } from "../support/cluster.js";
import { shareDevCluster } from "../support/dev.js";
import { runCairn } from "../support/processes.js";
import { SHELL_NAMES, typeInto } from "../support/shells.js";

shareDevCluster(test);

const HOSTILE = "a b'c\"d$(touch ran)`touch ran`;*?[x]{y,z}!!\\#&é:=@~'";
const LEFT = "\x02";

test.serial.before(async ({ context: { cairn } }) => {
  const paths = [
    "/docs/notes.txt",
    "/docs/sub/deep.txt",
    `/odd/${HOSTILE}`,
    "/star/a*b",
    "/two/a b",
    "/two/a$c",
    "/été/août",
  ];
  const controls = ["/controls/a\n$(touch ran)", "/controls/b\x1b[2J", "/controls/c\td", "/controls/plain"];
  for (const path of [...paths, ...controls]) await cairn.create(path, "");
});

/** The lines of the hidden command's answer, without descriptions. */
async function ask(t, before, { after = "", run = t.context.cli } = {}) {
  const { code, stdout, stderr } = await run(["__complete", "--", "zsh", before, after]);
  t.deepEqual({ code, stderr }, { code: 0, stderr: "" });
  return stdout.match(/^[^\t\n]+/gm);
}

for (const shell of SHELL_NAMES)
  test.serial(`${shell} completes commands, flags, profiles and paths, and runs no name`, async (t) => {
    const { address } = t.context.dev;
    const [cwd, XDG_CONFIG_HOME] = [await temporaryDirectory(t), await temporaryDirectory(t)];
    await writeFile(join(cwd, "local file"), "");
    await mkdir(join(cwd, "folder"));
    for (const args of [
      ["add", "work", "--nameserver", address],
      ["use", "work"],
    ])
      await runCairn(["profile", ...args], { env: { XDG_CONFIG_HOME } });

    // An X after the tab shows whether a space was added.
    const cases = [
      ["cairn adm\treb\t--wa\tX", ["admin", "rebalance", "--wait", "X"]],
      ["cairn admin token --role=read-w\t", ["admin", "token", "--role=read-write"]],
      ["cairn ls --profile w\t/d\ts\t\tX", ["ls", "--profile", "work", "/docs/sub/deep.txt", "X"]],
      ["cairn cp cairn:/d\tn\tfo\tX", ["cp", "cairn:/docs/notes.txt", "folder/X"]],
      ["cairn put lo\tcairn:do\tX", ["put", "local file", "cairn:docs/X"]],
      ["cairn ls --token-file=lo\t", ["ls", "--token-file=local file"]],
      [`cairn stat /docs/n --json${LEFT.repeat(7)}\t`, ["stat", "/docs/notes.txt", "--json"]],
      ["cairn stat /odd/\t", ["stat", `/odd/${HOSTILE}`]],
      ["cairn stat cairn:/odd/a\\ b\t", ["stat", `cairn:/odd/${HOSTILE}`]],
      ["cairn stat '/odd/a b\t", ["stat", `/odd/${HOSTILE}`]],
      ['cairn stat "cairn:/odd/a b\t', ["stat", `cairn:/odd/${HOSTILE}`]],
      ["cairn stat /ét\t\t", ["stat", "/été/août"]],
      ["cairn stat /controls/\t", ["stat", "/controls/plain"]],
      ["cairn stat lo\t", ["stat", "lo"]],
    ];
    const lines = cases.map(([line]) => line);
    t.deepEqual(
      await typeInto(t, shell, lines, { cwd, env: { XDG_CONFIG_HOME } }),
      cases.map(([, words]) => words),
    );
    t.deepEqual(await readdir(cwd), ["folder", "local file"]);
  });

test.serial("bash goes on from the half of an escape that two names share", async (t) => {
  const env = { CAIRN_NAMESERVER: t.context.dev.address };
  t.deepEqual(await typeInto(t, "bash", ["cairn stat /two/\t\t$\t"], { env }), [["stat", "/two/a$c"]]);
});

test.serial("each operand is looked for on its own side", async (t) => {
  const inCluster = ["words", "/docs/"];
  const cases = {
    "cairn put /d": ["files"],
    "cairn put a b /d": inCluster,
    "cairn append a /d": inCluster,
    "cairn get --offset 1 /d": inCluster,
    "cairn get /a d": ["files"],
    "cairn mv /a /d": inCluster,
    "cairn mv cairn:/a /d": ["files"],
    "cairn cp nowhere": ["files"],
    "cairn sync /d": ["files"],
    "cairn sync a cairn:/d": ["words", "cairn:/docs/"],
    "cairn lock /d": inCluster,
    "cairn lock /a -- ls -": ["files"],
    "cairn cat /a > /d": ["files"],
    "cairn dev --dir ": ["folders"],
    "cairn ls --profile ./": ["files"],
    "cairn help comp": ["words", "completion"],
    "cairn completion ": ["words", ...SHELL_NAMES],
    "cairn _": ["words"],
    "cairn folder /docs --unset ": ["words", "keep", "quota", "expire"],
    "cairn restore /d": ["words", "/docs/"],
    "cairn rm /star/": ["words", "/star/a*b"],
    "cairn rm --glob /star/": ["words", "/star/a\\*b"],
    // The rest of the name would make a substitution of it.
    'cairn stat "/two/a$': ["files"],
  };
  for (const [line, expected] of Object.entries(cases)) t.deepEqual(await ask(t, line), expected, line);
  t.deepEqual(await ask(t, "cairn cp /d", { after: " cairn:/x" }), ["files"]);
});

test.serial("the table of operands names only commands that exist", async (t) => {
  const offered = [...(await ask(t, "cairn ")), ...(await ask(t, "cairn profile ")).map((name) => `profile ${name}`)];
  t.deepEqual(
    Object.keys(OPERANDS).filter((name) => !offered.includes(name)),
    [],
  );
});

test.serial("a cluster that is named on either side of the cursor is asked", async (t) => {
  const flag = `--nameserver ${t.context.dev.address}`;
  const run = (args) => runCairn(args, { env: { CAIRN_PROFILE: "none", CAIRN_NAMESERVER: "not an address" } });
  t.deepEqual(await ask(t, "cairn ls /d", { run }), ["words"]);
  t.deepEqual(await ask(t, `cairn ls ${flag} /d`, { run }), ["words", "/docs/"]);
  t.deepEqual(await ask(t, "cairn ls /d", { run, after: ` ${flag}` }), ["words", "/docs/"]);
});

test.serial("a silent cluster is given up without a word, whatever the timeout", async (t) => {
  const silent = createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
  await once(silent, "listening");
  t.teardown(() => silent.close());
  t.timeout(20_000);
  for (const flag of ["--nameserver", "--zookeeper"])
    t.deepEqual(await ask(t, `cairn ls --timeout 1h ${flag} 127.0.0.1:${silent.address().port} /`), ["words"]);
});

test.serial("a crowded folder gives 500 names, and no start that only those share", async (t) => {
  const paths = [...Array.from({ length: 500 }, (_, index) => `/many/a${index}`), "/many/b"];
  await Promise.all(paths.map((path) => t.context.cairn.create(path, "")));
  t.deepEqual(await ask(t, "cairn stat /many/"), ["words", "/many/", ...paths.slice(0, 500).sort()]);
});
