import test from "ava";
import { releases, today } from "./support/builds.js";
import { breakingChanges } from "./support/type-changes.js";

for (const release of releases)
  test(`the types still take what ${release.name} took, and give what it gave`, (t) => {
    t.deepEqual(breakingChanges(release.types, today.types), []);
  });
