import test from "ava";
import { releases, today } from "./support/builds.js";
import { usesInHelp } from "./support/help.js";

/** One of each kind, since a help that was misread as empty would pass. */
const SAMPLES = [
  "cairn put",
  "cairn read with 1 arguments",
  "cairn create --offset VALUE",
  "cairn delete -n for --dry-run",
  'cairn admin token --role "admin"',
  'cairn admin filestore "bump"',
  "cairn admin filestore bump with 2 arguments",
  "cairn nameserver with $CAIRN_GC_AGE",
];

const missingFrom = (uses, wanted) => wanted.filter((use) => !uses.includes(use));

test.before(async ({ context }) => {
  context.uses = await usesInHelp(today);
});

for (const release of releases)
  test(`every command, argument, flag and variable in the help of ${release.name} is still there`, async (t) => {
    const released = await usesInHelp(release);
    t.deepEqual(missingFrom(released, SAMPLES), []);
    t.deepEqual(missingFrom(t.context.uses, released), []);
  });
