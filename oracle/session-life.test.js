import test from "ava";
import { LockSession } from "#oracle/locks/lock-session.js";
import { MemoryOracle } from "#oracle/embedded/memory.js";
import { systemRuntime } from "#core/runtime.js";
import { momentOf, SessionLife } from "#oracle/session-life.js";

const AT_ONCE = { toLeader: async () => {}, throughQuorum: async () => {} };

/** A session of 6 s that is opened at time 0. */
function opened() {
  const time = { nowMs: 0, suspendedMs: 0 };
  const clock = { nowMs: () => time.nowMs, wallMs: () => time.nowMs + time.suspendedMs };
  const life = new SessionLife(clock);
  life.connected(momentOf(clock), 6000);
  return { time, clock, life };
}

test("a request extends a session from when it was sent, once a third of a timeout has followed its answer", async (t) => {
  const { time, life } = opened();
  t.is(await life.confirm(AT_ONCE), 6000);
  time.nowMs = 1000;
  await life.beat(async () => (time.nowMs = 1500));
  time.nowMs = 3499;
  t.is(await life.confirm(AT_ONCE), 6000 - 3499);
  time.nowMs = 3500;
  t.is(await life.confirm(AT_ONCE), 7000 - 3500);
});

test("only a new connection extends a session at once", async (t) => {
  const { time, clock, life } = opened();
  await t.throwsAsync(life.beat(() => Promise.reject(new Error("lost"))));
  time.nowMs = 1000;
  await life.beat(async () => {});
  time.suspendedMs = 60_000;
  t.is(await life.confirm(AT_ONCE), -55_000);
  life.connected(momentOf(clock), 6000);
  t.is(await life.confirm(AT_ONCE), 6000);
});

test("a confirmation takes two round trips in turn, and counts nothing that fell due during them", async (t) => {
  const { time, life } = opened();
  time.nowMs = 1000;
  await life.beat(async () => {});
  const steps = [];
  const trip = (name) => async () => {
    steps.push(`${name} sent`);
    await life.beat(async () => (time.nowMs += 2000));
    steps.push(`${name} answered`);
  };
  t.is(await life.confirm({ toLeader: trip("leader"), throughQuorum: trip("quorum") }), 5000);
  t.deepEqual(steps, ["leader sent", "leader answered", "quorum sent", "quorum answered"]);
});

test("two thirds of a lock's timeout end a sixth of the session's before that can expire", async (t) => {
  const session = await new MemoryOracle({ sessionTimeoutMs: 6000 }).connect();
  const certainMs = [6000, 4000, 1500, 3000];
  const locks = new LockSession(systemRuntime(), async () => ({ ...session, confirm: async () => certainMs.shift() }));
  t.teardown(() => locks.close());
  const claim = locks.claim({ path: "/lock", shared: false });
  await claim.join();
  t.deepEqual([await claim.confirm(), await claim.confirm(), await claim.confirm()], [6000, 4500, 3000]);
});
