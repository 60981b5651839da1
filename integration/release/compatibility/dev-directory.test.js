import { readFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { temporaryDirectory } from "../../support/cluster.js";
import { freePort } from "../../support/ports.js";
import { runCairn, ServerProcess } from "../../support/processes.js";
import { s3At } from "../../support/s3.js";
import { eventually } from "../../support/wait.js";
import { releases, today } from "./support/builds.js";
import { assertCopiesWhole, assertFilesWhole, assertObjectsWhole, storeEverything } from "./support/stored-data.js";

async function startDev(t, { command, library }, dir) {
  const gateway = `127.0.0.1:${await freePort()}`;
  const flags = { dir, listen: "127.0.0.1:0", gateway, gcInterval: "1h", gcAge: "0s" };
  const dev = new ServerProcess("dev", flags, command);
  t.teardown(() => dev.kill());
  const { address } = await dev.start();
  const cairn = await (await library()).connect({ nameserver: address });
  t.teardown(() => cairn.close());
  const cli = (args) => runCairn(args, { command, env: { CAIRN_NAMESERVER: address } });
  // A round of collection is refused while a write is still being reported.
  const admin = (action) =>
    eventually(
      async () => {
        const { code, stderr, json } = await cli(["admin", action, "--json"]);
        if (code !== 0) throw new Error(stderr);
        return json[0];
      },
      { what: `admin ${action} to succeed` },
    );
  return { dev, gateway, cairn, cli, admin };
}

for (const release of releases)
  test.serial(`a directory that \`cairn dev\` of ${release.name} made opens whole`, async (t) => {
    const dir = await temporaryDirectory(t);
    const old = await startDev(t, release, dir);
    const [accessKey, secretKey] = (await readFile(join(dir, "s3-keys"), "utf8")).split(" ");
    const s3Of = ({ gateway }) => s3At(gateway, { keys: { accessKey, secretKey } });
    const stored = await storeEverything({ cairn: old.cairn, s3: s3Of(old), collect: () => old.admin("gc") });
    const before = await old.admin("status");
    await old.cairn.close();
    // Killed, so that today's build also has to finish what the release left in its logs.
    await old.dev.kill();

    const now = await startDev(t, today, dir);
    const after = await now.admin("status");
    const identityOf = ({ clusterId, minver, files, tombstones, stores }) => {
      return { clusterId, minver, files, tombstones, stores: stores.map(({ id }) => id).sort() };
    };
    t.deepEqual(identityOf(after), identityOf(before));
    t.like(after, { underReplicated: 0, repair: { copiesMade: 0 } }, "no store needed the others");
    await assertFilesWhole(t, now.cairn, stored);
    await assertObjectsWhole(t, s3Of(now), stored);

    t.true((await now.cairn.create("/new", "new")).revision > before.maxver, "no revision is used twice");
    t.true((await now.admin("gc")).tombstones >= before.tombstones);
    await assertFilesWhole(t, now.cairn, stored);
    await assertCopiesWhole(t, now.cli, stored);
  });
