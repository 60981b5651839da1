import { chmod, copyFile, mkdtemp, readdir, readFile, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import test from "ava";
import { temporaryDirectory } from "../support/cluster.js";
import { shareDevCluster } from "../support/dev.js";
import { freePort } from "../support/ports.js";
import { runCairn, ServerProcess, toFlags } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { makeSecurity } from "../support/security.js";
import { eventually } from "../support/wait.js";

// Two clusters: `dev` is open, and `secured` has a secret and TLS. Each has one file, named after it.
shareDevCluster(test);

test.serial.before(async ({ context }) => {
  context.folder = await mkdtemp(join(tmpdir(), "cairn-test-"));
  context.security = await makeSecurity(context.folder);
  const { serverFlags } = context.security;
  context.secured = new ServerProcess("dev", {
    dir: join(context.folder, "data"),
    listen: "127.0.0.1:0",
    ...serverFlags,
  });
  const { address } = await context.secured.start();
  context.flags = toFlags({ nameserver: address, secretFile: serverFlags.secretFile, tlsCa: serverFlags.tlsCa });
  await runCairn(["create", "-", "/secured", ...context.flags], { input: "" });
  await context.cairn.create("/open", "");
});

test.after.always(async ({ context: { secured, folder } }) => {
  await secured?.kill();
  await rm(folder, { recursive: true, force: true, maxRetries: 3 });
});

/** A user who has saved the secured cluster as "work". */
async function user(t, ...moreFlags) {
  const XDG_CONFIG_HOME = await temporaryDirectory(t);
  const cli = (args, env) => runCairn(args, { cwd: XDG_CONFIG_HOME, env: { XDG_CONFIG_HOME, ...env } });
  const succeed = async (args, env) => {
    const outcome = await cli(args, env);
    t.is(outcome.code, 0, outcome.stderr);
    return outcome;
  };
  await succeed(["profile", "add", "work", ...t.context.flags, ...moreFlags]);
  const folder = join(XDG_CONFIG_HOME, "cairn", "profiles");
  const listing = async (flags, env) => (await succeed(["list", ...flags], env)).stdout.trim();
  return { cli, succeed, listing, XDG_CONFIG_HOME, folder, file: join(folder, "work.profile") };
}

test.serial(
  "a profile is one private file that works elsewhere, and holds a token in place of the secret",
  async (t) => {
    const { listing, succeed, folder, file } = await user(t);
    t.deepEqual([(await stat(folder)).mode & 0o777, (await stat(file)).mode & 0o777], [0o700, 0o600]);
    t.false((await readFile(file, "utf8")).includes(t.context.security.secret));
    t.is(await listing(["--profile", "work"]), "/secured");
    t.is(await listing([], { CAIRN_PROFILE: "work" }), "/secured");

    const handed = join(await temporaryDirectory(t), "admin.profile");
    await copyFile(file, handed);
    t.like(await runCairn(["list", "--profile", handed]), { code: 0, stdout: "/secured\n", stderr: "" });
    await succeed(["profile", "add", "copy", "--from", handed]);
    t.is(await listing(["--profile", "copy"]), "/secured");

    await chmod(handed, 0o644);
    t.regex((await succeed(["list", "--profile", handed])).stderr, /Other users .* "chmod 600"/);
  },
);

test.serial("the profile in use gives nothing to an address from elsewhere", async (t) => {
  const { cli, succeed, listing } = await user(t, "--save-secret");
  const { dev, secured, security } = t.context;
  await succeed(["profile", "use", "work"]);
  t.is(await listing([]), "/secured");
  t.is(await listing(["--nameserver", dev.address]), "/open");
  t.is(await listing([], { CAIRN_NAMESERVER: dev.address }), "/open");
  assertRefused(t, await cli(["list", "--nameserver", secured.address], security.env()), 6, /needs a token/);

  const [{ stores }] = (await succeed(["admin", "status", "--json"])).json;
  const onStore = ["admin", "filestore", stores[0].address, "stats"];
  assertRefused(t, await cli(onStore, security.env()), 6, /needs a token/);
  await succeed([...onStore, "--profile", "work"]);
});

test.serial("flags and the environment win over a profile that is named", async (t) => {
  const { cli, succeed, listing } = await user(t);
  const { dev, security } = t.context;
  const nowhere = `127.0.0.1:${await freePort()}`;
  await succeed(["profile", "add", "moved", "--from", "work", "--nameserver", nowhere, "--timeout", "200ms"]);
  assertRefused(t, await cli(["list", "--profile", "moved"]), 4, /No nameserver .* "moved", chosen by --profile\)\.$/m);
  const elsewhere = ["--nameserver", t.context.secured.address, "--timeout", "30s"];
  t.is(await listing(["--profile", "moved", ...elsewhere]), "/secured");
  t.is(await listing(["--profile", "work"], { CAIRN_PROFILE: "moved" }), "/secured");

  const readOnly = { CAIRN_PROFILE: "work", CAIRN_TOKEN: security.keyring.issue({ role: "read-only" }) };
  assertRefused(t, await cli(["delete", "/secured"], readOnly), 6, /read-only/);

  await succeed(["profile", "add", "plain", "--nameserver", nowhere]);
  const { stdout, stderr } = await succeed(["list", "--profile", "plain"], { CAIRN_NAMESERVER: dev.address });
  t.is(stdout, "/open\n");
  t.regex(stderr, /from CAIRN_NAMESERVER, and not the profile's/);
});

test.serial("a saved secret issues tokens, and the list shows no credential", async (t) => {
  const { cli, succeed, file, folder } = await user(t, "--save-secret", "--timeout", "90s");
  const { secured, security } = t.context;
  await succeed(["profile", "add", "token", ...t.context.flags]);
  await succeed(["profile", "use", "work"]);
  t.is(security.keyring.verify((await succeed(["admin", "token"])).stdout.trim()).role, "read-only");
  assertRefused(t, await cli(["admin", "token", "--profile", "token"]), 2, /signed with the cluster's secret/);
  assertRefused(t, await cli(["admin", "token", "--profile", "none"]), 2, /signed with the cluster's secret/);

  await writeFile(join(folder, "broken.profile"), security.secret);
  const [text, json] = [await succeed(["profile", "list"]), await succeed(["profile", "list", "--json"])];
  t.regex(text.stdout, /^ {2}broken +\(unreadable\)\n {2}token .*\n\* work +127\S+ +secret +yes +\S+\n$/m);
  const work = { name: "work", inUse: true, file, nameserver: secured.address, credential: "secret" };
  t.deepEqual(json.json[2], { ...work, tls: true, timeoutMs: 90_000 });
  t.notRegex(text.stdout + text.stderr + json.stdout, new RegExp(`${security.secret}|cairn1`));
});

test.serial("the choice of a profile can be undone, and a lost one is not passed over", async (t) => {
  const { cli, succeed, file } = await user(t);
  const inUse = async () => (await succeed(["profile", "list", "--json"])).json.filter((each) => each.inUse).length;
  t.is(await inUse(), 0);
  await succeed(["profile", "use", "work"]);
  t.regex((await succeed(["profile", "list"], { CAIRN_PROFILE: "none" })).stderr, /CAIRN_PROFILE is set/);
  await succeed(["profile", "use", "none"]);
  t.is(await inUse(), 0);
  await succeed(["profile", "use", "work"]);
  await rm(file);
  assertRefused(t, await cli(["list"]), 2, /in use, "work", is gone/);
  t.deepEqual((await succeed(["profile", "remove", "work", "--json"])).json, [{ name: "work", wasInUse: true }]);
  t.is(await inUse(), 0);
});

test.serial("only --force replaces a profile, even in a race", async (t) => {
  const { cli, succeed, listing, folder } = await user(t);
  const add = (name, ...flags) => cli(["profile", "add", name, "--nameserver", t.context.dev.address, ...flags]);
  assertRefused(t, await add("work"), 5, /--force/);
  t.is(await listing(["--profile", "work"]), "/secured");
  await add("work", "--force");
  t.is(await listing(["--profile", "work"]), "/open");
  const racers = await Promise.all([add("new"), add("new"), add("new")]);
  t.deepEqual(racers.map(({ code }) => code).sort(), [0, 5, 5]);
  await succeed(["profile", "remove", "work"]);
  t.deepEqual(await readdir(folder), ["new.profile"]);
});

test.serial("bad input gets one sentence, and saves nothing", async (t) => {
  const { cli, folder } = await user(t);
  const address = ["--nameserver", t.context.dev.address];
  const { secretFile } = t.context.security.serverFlags;
  const cases = [
    [["list", "--profile", "wrok"], /no profile "wrok"; choose from work/],
    [["list", "--profile", ""], /--profile is empty/],
    [["list", "--profile", "./missing"], /Cannot read the profile/],
    [["profile", "use", "wrok"], /no profile "wrok"/],
    [["profile", "remove", "wrok"], /no profile "wrok"/],
    [["profile", "remove", "../work"], /cannot name a profile/],
    [["profile", "add", "cairn", ...address], /reserved/],
    [["profile", "add", "x".repeat(65), ...address], /up to 64/],
    [["profile", "add", "x"], /needs one address/],
    [["profile", "add", "x", "--nameserver", "a:port"], /--nameserver/],
    [["profile", "add", "x", ...address, "--save-secret"], /needs the secret/],
    [["profile", "add", "x", ...address, "--token-file", secretFile], /token/],
    [["profile", "add", "x", ...address, "--tls-ca", secretFile], /no certificate/],
    [["nameserver", "--zookeeper", "127.0.0.1:1", "--listen", "127.0.0.1:0", "--profile", "work"], /unknown option/],
  ];
  for (const [args, pattern] of cases) assertRefused(t, await cli(args), 2, pattern);
  t.deepEqual(await readdir(folder), ["work.profile"]);
});

test.serial("a gateway takes a profile, and what dev suggests keeps clear of the one in use", async (t) => {
  const { succeed, XDG_CONFIG_HOME } = await user(t);
  await succeed(["profile", "use", "work"]);
  const start = async (role, flags) => {
    const server = new ServerProcess(role, { listen: "127.0.0.1:0", ...flags });
    t.teardown(() => server.kill());
    return server.start({}, { env: { XDG_CONFIG_HOME } });
  };
  const gateway = await start("gateway", { profile: "work", accessKey: "key", secretKey: "a-long-enough-secret-key" });
  t.regex(gateway.readyLine, /^ready gateway/);
  const dev = await start("dev", { dir: join(XDG_CONFIG_HOME, "data"), stores: 1 });
  await eventually(() => dev.log.includes("admin status"));
  t.regex(dev.log, /create - \/hello.txt .* --profile none\n/);
});
