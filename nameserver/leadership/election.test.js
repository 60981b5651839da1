import test from "ava";
import { Lease } from "#nameserver/leadership/election.js";

function leaseOn(time, { owned = true, roundTripMs = 0 } = {}) {
  const clock = { nowMs: () => time.nowMs, wallMs: () => time.wallMs };
  const session = {
    timeoutMs: 6000,
    confirm: async () => ((time.nowMs += roundTripMs), 4600),
    get: async () => ({ owned }),
  };
  return new Lease({ clock, session, signal: new AbortController().signal });
}

test("a lease is what the session had left when it was asked, less a tenth of the timeout", async (t) => {
  const time = { nowMs: 0, wallMs: 0 };
  const lease = leaseOn(time, { roundTripMs: 3999 });
  t.false(lease.valid);
  await lease.renew();
  t.true(lease.valid);
  time.nowMs++;
  t.false(lease.valid);
});

test("a lease does not survive a suspended machine, whose monotonic clock stands still", async (t) => {
  const time = { nowMs: 0, wallMs: 0 };
  const lease = leaseOn(time);
  await lease.renew();
  time.wallMs += 60_000;
  t.false(lease.valid);
  await lease.renew();
  t.true(lease.valid);
});

test("there is no lease once /leader is another session's", async (t) => {
  const lease = leaseOn({ nowMs: 0, wallMs: 0 }, { owned: false });
  t.false(await lease.renew());
  t.false(lease.valid);
});
