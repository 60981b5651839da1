import test from "ava";
import fc from "fast-check";
import { REVOCATION_MS } from "#core/credential.js";
import { CredentialCache } from "#core/credential-cache.js";
import { Scheduler } from "../integration/simulator/scheduler.js";

const PATIENCE = { timeoutMs: 5000 };

function cacheOn(scheduler, askLeader) {
  const clock = { nowMs: () => scheduler.nowMs, after: (delayMs, callback) => scheduler.after(delayMs, callback) };
  return new CredentialCache(clock, askLeader);
}

test("however late, reordered or lost the answers, none lets a credential through long after its revocation", async (t) => {
  const delays = fc.array(fc.option(fc.nat(6000), { freq: 4 }), { minLength: 1 });
  let admitted = 0;
  const property = fc.asyncProperty(
    delays,
    fc.nat(8000),
    fc.array(fc.nat(1500), { minLength: 10 }),
    async (delaysMs, revokedMs, gapsMs) => {
      const scheduler = new Scheduler();
      let questions = 0;
      const cache = cacheOn(scheduler, async () => {
        const answer = scheduler.nowMs >= revokedMs ? { revokedMs } : {};
        const delayMs = delaysMs[questions++ % delaysMs.length];
        if (delayMs === null) throw new Error("No answer.");
        return (await scheduler.sleep(delayMs), answer);
      });
      async function use() {
        for (const gapMs of gapsMs) {
          await scheduler.sleep(gapMs);
          const found = await Promise.resolve(cache.find("id", PATIENCE)).catch(
            (error) => void t.is(error.code, "unavailable"),
          );
          if (found && found.revokedMs === undefined)
            t.true(++admitted > 0 && scheduler.nowMs < revokedMs + REVOCATION_MS);
        }
      }
      await scheduler.run(use());
    },
  );
  await fc.assert(property, { seed: 1 });
  t.true(admitted > 50);
});

test("a credential in steady use waits only once, and costs the leader one question a second", async (t) => {
  const scheduler = new Scheduler();
  let [questions, waits] = [0, 0];
  const cache = cacheOn(scheduler, () => (questions++, scheduler.sleep(5).then(() => ({}))));
  async function use() {
    for (; scheduler.nowMs < 10_000; await scheduler.sleep(10)) {
      const found = cache.find("id", PATIENCE);
      if (found instanceof Promise) (waits++, await found);
    }
  }
  await scheduler.run(use());
  t.deepEqual({ questions, waits }, { questions: 10, waits: 1 });
});
