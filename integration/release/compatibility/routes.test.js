import test from "ava";
import { shareZooKeeper, startCluster } from "../../support/cluster.js";
import { freePort } from "../../support/ports.js";
import { newBucket, s3At } from "../../support/s3.js";
import { eventually } from "../../support/wait.js";
import { releases, today } from "./support/builds.js";

/** Those under /page/ are the status page's own, and are not promised. */
const ROUTES = ["/", "/healthz", "/readyz", "/metrics"];

shareZooKeeper(test);

/** "NAME TYPE" for each metric and "NAME LABEL" for each label. Node's own metrics are not Cairn's to promise. */
function metricsIn(text) {
  const labelsOf = ([, name, labels]) => labels.match(/\w+(?==")/g).map((label) => `${name} ${label}`);
  return [...text.match(/(?<=^# TYPE )cairn_.*/gm), ...[...text.matchAll(/^(cairn_\w+){(.+)}/gm)].flatMap(labelsOf)];
}

/** What each kind of server answers on its HTTP port, one fact to a string. */
async function answersOf(t, { command }) {
  const cluster = await startCluster(t, { command, nameservers: 0, stores: 0 });
  const withPort = async () => ({ http: `127.0.0.1:${await freePort()}` });
  await Promise.all([
    cluster.addNameServer({ ...(await withPort()), replicas: 1 }),
    cluster.addStore(await withPort()),
  ]);
  await newBucket(s3At((await cluster.addGateway(await withPort())).address));
  const answers = new Set();
  for (const { role, flags } of cluster.servers) {
    const get = (route) => fetch(`http://${flags.http}${route}`);
    await eventually(async () => (await get("/readyz")).ok, { what: `the ${role} to be ready` });
    for (const route of ROUTES) {
      const response = await get(route);
      const body = await response.text();
      if (response.ok) answers.add(`${role} ${route} ${response.headers.get("content-type").split(";")[0]}`);
      if (response.ok && route === "/metrics") for (const metric of metricsIn(body)) answers.add(`${role} ${metric}`);
    }
  }
  await cluster.close();
  return [...answers];
}

for (const release of releases)
  test.serial(`the HTTP routes and metrics of ${release.name} are still served`, async (t) => {
    const [released, current] = [await answersOf(t, release), await answersOf(t, today)];
    t.true(released.includes("gateway cairn_calls_total method"), "the release's metrics were understood");
    t.deepEqual(
      released.filter((answer) => !current.includes(answer)),
      [],
    );
  });
