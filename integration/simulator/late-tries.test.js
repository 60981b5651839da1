// A try that was held up on its way, and that its caller has since repeated, undoes no later change.
import test from "ava";
import { collectNow } from "#client/admin/admin.js";
import { addCredential, listCredentials, revokeCredential } from "#client/admin/credentials.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { pastCallsOf } from "../history/past-calls.js";
import { BUCKET, versionCallsOf } from "../history/version-calls.js";
import { toArray } from "../support/data.js";
import { failureOf, scripted } from "./rig.js";

const PLAN = { stores: 3 };
const REFUSED = { code: "unavailable", message: "The change was overtaken on its way; try again." };

/** Makes the call and then the later change. Resolves to how the call's request fails when it arrives once more. */
async function arriveLate({ world, context }, name, call, laterChange) {
  const [{ address }, method] = [world.leader, NameServer.method[name]];
  const isUnary = method.methodKind === "unary";
  const requests = [];
  async function* noted(stream) {
    for await (const request of stream) yield (requests.push(request), request);
  }
  world.network.intercept(address, method, (handle, input, ...rest) =>
    handle(isUnary ? (requests.push(input), input) : noted(input), ...rest),
  );
  await call();
  await laterChange();
  const answer = context.peers.nameserver(address)[name](requests[0]);
  return failureOf(isUnary ? answer : toArray(answer));
}

async function callsOn({ world, context, cairn, boot }) {
  await boot(world.stores);
  return { ...versionCallsOf(context), ...pastCallsOf(cairn) };
}

test.serial("a late release lifts no hold that was set after it", scripted, PLAN, async (t, rig) => {
  const { setUp, put, mark, remove } = await callsOn(rig);
  await setUp();
  const id = await put("key", "text", { legalHold: true });
  const hold = (legalHold) => () => mark("key", id, { legalHold });
  t.like(await arriveLate(rig, "changeVersion", hold(false), hold(true)), REFUSED);
  t.true(await remove("key", id));
});

test.serial("a delete that a hold refused does not happen once the hold is lifted", scripted, PLAN, async (t, rig) => {
  const { setUp, put, mark, remove, read } = await callsOn(rig);
  await setUp();
  const id = await put("key", "text", { legalHold: true });
  const [refused, release] = [async () => t.true(await remove("key", id)), () => mark("key", id, { legalHold: false })];
  t.like(await arriveLate(rig, "changeVersion", refused, release), REFUSED);
  t.is(await read("key"), "text");
});

test.serial("a late end of history does not end what was begun after it", scripted, PLAN, async (t, rig) => {
  const { setFolder, folder } = await callsOn(rig);
  const keep = (keepMs) => () => setFolder("/docs/", { keepMs });
  t.like(await arriveLate(rig, "setFolder", keep(0), keep(3_600_000)), REFUSED);
  t.is((await folder("/docs/")).keepMs.value, 3_600_000);
});

test.serial("a late policy does not come back, though its tombstone is collected", scripted, PLAN, async (t, rig) => {
  const { buckets } = await callsOn(rig);
  const open = () => buckets.setDocument(BUCKET, "policy", "{}");
  async function close() {
    await buckets.setDocument(BUCKET, "policy");
    const hasTombstone = ({ disk }) => [...disk.rows.values()].some(({ tombstone }) => tombstone);
    await rig.until(async () => (await collectNow(rig.context), !rig.world.stores.some(hasTombstone)));
  }
  t.like(await arriveLate(rig, "setBucket", open, close), REFUSED);
  t.false((await buckets.settingsOf(BUCKET)).hasDocuments);
});

test.serial("neither a late suspension nor a late reset ends a bucket's versioning", scripted, PLAN, async (t, rig) => {
  const { buckets } = await callsOn(rig);
  const set = (state) => () => buckets.setVersioning(BUCKET, { state });
  for (const end of [set("suspended"), () => buckets.reset(BUCKET)]) {
    t.like(await arriveLate(rig, "setBucket", end, set("enabled")), REFUSED);
    t.is((await buckets.settingsOf(BUCKET)).eras.at(-1).state, "enabled");
  }
});

test.serial("versioning that is confirmed as it is stays so", scripted, PLAN, async (t, rig) => {
  const { buckets } = await callsOn(rig);
  await buckets.setVersioning(BUCKET, { state: "enabled" });
  const leader = rig.context.peers.nameserver(rig.world.leader.address);
  const { version: asOf } = await leader.getLastVersion({});
  await buckets.setVersioning(BUCKET, { state: "enabled" });
  const change = { case: "versioning", value: { state: "suspended" } };
  t.like(await failureOf(toArray(leader.setBucket({ path: BUCKET, change, asOf }))), REFUSED);
});

test.serial("a late revocation spares a new token of the same name", scripted, PLAN, async (t, rig) => {
  const { context, world, boot } = rig;
  await boot(world.stores);
  const token = { kind: "token", name: "ci", role: "read-only", signer: "a", createdMs: 0 };
  const add = (digit) => addCredential(context, { ...token, id: `CR${digit.repeat(18)}` });
  await add("1");
  const revoke = () => revokeCredential(context, "token", "ci");
  t.like(await arriveLate(rig, "revokeCredential", revoke, () => add("2")), REFUSED);
  t.is((await listCredentials(context)).at(-1).revokedMs, undefined);
});

test.serial("changes of one thing at the same time all succeed", scripted, PLAN, async (t, rig) => {
  const { setFolder, folder } = await callsOn(rig);
  const changes = [{ keepMs: 3_600_000 }, { quotaBytes: 1e6 }, { expireMs: 7_200_000 }];
  await Promise.all(changes.map((change) => setFolder("/docs/", change)));
  const { keepMs, quotaBytes, expireMs } = await folder("/docs/");
  t.deepEqual([keepMs.value, quotaBytes.value, expireMs.value], [3_600_000, 1e6, 7_200_000]);
});
