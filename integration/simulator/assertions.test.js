// Each test plays a bug, by calling a running server's insides as no real code does.
import test from "ava";
import { clusterStatus, collectNow } from "#client/admin/admin.js";
import { deferred } from "#core/async.js";
import { commands } from "#filestore/index/commands.js";
import { runRound } from "#nameserver/collection/round.js";
import { DropList } from "#nameserver/repair/orders.js";
import { promiseWriteQuorum } from "#nameserver/roster/raising.js";
import { Member } from "#nameserver/view/member.js";
import { World } from "./world.js";

const PLAN = { replicas: 3, stores: 3, nameservers: 1, paths: 1, gcIntervalMs: 1e9 };

/** Runs `script` after one write and one round. `stopped` resolves to the error that a server stops with. */
async function withCluster(script) {
  const lines = [];
  const world = new World(1, { plan: PLAN, log: (line) => lines.push(line) });
  const { cairn, context } = world.connect("client", 1000);
  let view;
  world.invariants.checkTakeover = (leaderView) => (view = leaderView);
  const run = async () => {
    await Promise.all(world.machines.map((machine) => world.boot(machine)));
    const allUp = ({ stores }) => stores.filter(({ state }) => state === "up").length === PLAN.stores;
    while (!allUp(await clusterStatus(context))) await world.scheduler.sleep(10);
    await cairn.create("/p0", "kept");
    await collectNow(context);
    const stopped = deferred();
    const fail = world.fail.bind(world);
    world.fail = (error) => (error.code === "unavailable" ? stopped.resolve(error) : fail(error));
    const logged = () => lines.filter((line) => line.includes("a safety assertion failed; stopping")).join();
    await script({ world, cairn, context, view, stopped: stopped.promise, logged });
  };
  await world.runScript(run, 20_000);
}

const underRoster = (bug) => (view) => view.mutexes.roster.run(() => bug(view));
const underRemoval = (bug) => (view) => view.mutexes.removal.run(() => bug(view));
const underBoth = (bug) => underRemoval(underRoster(bug));
const memberNamed = (view, id) => new Member({ id, session: "new", address: "new:1" }, {}, view);

const LEADER_BUGS = {
  "/roster is written under the roster mutex": ({ znodes }) => znodes.changeRoster({ stores: [] }),
  "the roster's quorum falls only when a term begins": underBoth(({ znodes }) => znodes.changeRoster({ quorum: 1 })),
  "no copy is dropped while the quorum rises": underRoster(({ znodes }) => znodes.changeRoster({ quorum: 3 })),
  "/minver is written under both mutexes": underRoster(({ znodes }) => znodes.setMinver(znodes.minver + 1n)),
  "/minver only rises, and never past /maxver": underBoth(({ znodes }) => znodes.setMinver(znodes.maxver + 1n)),
  "/maxver only rises": ({ znodes }) => znodes.setMaxver(znodes.maxver - 1n),
  "a round runs under the removal mutex": (view) => runRound(view, undefined, view.znodes.maxver, "all"),
  "each round has a higher target than all before it": underRemoval((view) =>
    runRound(view, undefined, view.znodes.minver, "all"),
  ),
  "copies are dropped under the removal mutex": (view) => new DropList(view).sendOrExpel(),
  "a store is admitted under the roster mutex": (view) => view.members.admit(memberNamed(view, "disk0")),
  "a store is on the roster before its copies count": underRoster((view) =>
    view.members.admit(memberNamed(view, "new")),
  ),
  "no store is counted twice": underRoster((view) => view.members.admit(memberNamed(view, "disk0"))),
  "a store registers, is readmitted and sweeps in that order": (view) => memberNamed(view, "disk0").noteSwept(1n),
  "a store's reports are applied in order, with none missing": ({ members }) => members.all[0].noteReportsApplied(99n),
  "a store leaves the roster only after its copies have stopped counting": underRoster(({ members }) =>
    members.takeOffRoster(["disk0"], {}),
  ),
  "a drain is on the roster before the leader acts on it": ({ members }) => members.setDraining("disk0", true),
  "rounds do not overlap": ({ seal, znodes }) => [0n, 1n].forEach((more) => seal.beginRound(znodes.maxver + more)),
  "stores are sealed only for the round that is under way": ({ seal, znodes }) => seal.noteAllSealed(znodes.maxver),
  "a term adopts one namespace": (view) => view.adopt(view.namespace),
  "the write quorum never falls within a term": (view) => view.setWriteQuorum({ size: 1, byZone: false }),
  "writes need the zones that are promised": (view) => {
    view.znodes.roster.zonesSince = 9;
    view.setWriteQuorum({ size: 2, byZone: false });
  },
  "writes need a quorum before the roster promises it": underRemoval((view) =>
    promiseWriteQuorum(view, () => ({ zonesSince: 9 }), view.signal),
  ),
  "winners are checked while no round runs and no copy is dropped": (view) => promiseWriteQuorum(view),
  "a store on the roster keeps its site": underRoster(({ members }) => members.forget("disk0")),
};

for (const [claim, bug] of Object.entries(LEADER_BUGS))
  test.serial(`a leader stops unless ${claim}`, (t) =>
    withCluster(async ({ world, cairn, view, stopped, logged }) => {
      const znodes = () => ["/roster", "/minver", "/maxver"].map((path) => world.zooKeeper.nodes[path].data);
      const before = znodes();
      // As much of the leader does, this swallows the error.
      await (async () => bug(view))().catch(() => {});
      t.true(view.signal.aborted);
      t.true((await stopped).message.endsWith(`broke the rule that ${claim}.`));
      t.true(logged().includes(claim));
      t.like(await cairn.stat("/p0").catch((error) => error), { code: "unavailable" });
      t.deepEqual(znodes(), before);
    }),
  );

test.serial("a store that fails an assertion stops, and does not blame its disk", (t) =>
  withCluster(async ({ world, context, stopped, logged }) => {
    const { seal } = commands;
    t.teardown(() => (commands.seal = seal));
    commands.seal = ({ state }) => void (state.seal = 0n);
    await collectNow(context).catch(() => {});
    t.regex((await stopped).message, /^The server has stopped .* a store's seal never falls\.$/);
    t.regex(logged(), /store\d: .*seal never falls/);
    for (const { disk } of world.stores) t.true(disk.database.prepare("SELECT seal FROM state").pluck().get() > 0);
  }),
);
