import { availableParallelism } from "node:os";
import { IS_FULL } from "./integration/support/size.js";

/** Left to `npm run test:full`, since on a slow machine CI has no time for them. */
export const SLOW = IS_FULL
  ? []
  : [
      "bench/smoke.test.js",
      "integration/cli/{completion,guide,habits,profiles}.test.js",
      "integration/files/sync-clusters.test.js",
      "integration/operations/{replica-count,resizing,rolling-restart}.test.js",
      "integration/release/compatibility/secret-comments.test.js",
    ].map((files) => `!${files}`);

/** The seeds run at the lowest priority, beside all the rest. The other files that no timing can upset come last. */
const turnOf = (file) =>
  file.endsWith("/simulator.test.js") ? 0 : /\/integration\/(?!simulator\/)|\/(oracle|rpc)\//.test(file) ? 1 : 2;

export default {
  // The comparisons with past releases need git's history, so `npm run test:release` runs them and `npm test` does not.
  files: ["**/*.test.js", "!integration/release/compatibility/**", ...SLOW],
  workerThreads: false,
  timeout: "3m",
  concurrency: availableParallelism() + 1,
  sortTestFiles: (a, b) => turnOf(a) - turnOf(b) || a.localeCompare(b),
};
