import test from "ava";
import { seededRandom } from "../support/random.js";
import { fuzz } from "./fuzz.js";
import { TARGETS } from "./targets.js";

test("a form's policy is refused if a bound is an object", (t) => {
  const { samples, take } = TARGETS["form policies"];
  t.throws(() => take(samples[0].replace('"100"', '{"toString":1}')), { message: /is no condition/ });
});

for (const [name, { samples, take }] of Object.entries(TARGETS))
  test.serial(`${name}: mutated input is read soundly, or refused by name`, async (t) => {
    for (const sample of samples) await take(sample, seededRandom(name));
    const outcomes = new Set();
    for (let seed = 1; seed <= 400; seed++) outcomes.add(await fuzz(name, seed));
    t.deepEqual([...outcomes].sort(), ["accepted", "refused"]);
  });
