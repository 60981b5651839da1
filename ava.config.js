import { IS_FULL } from "./integration/support/size.js";

/** Left to `npm run test:full`, since on a slow machine CI has no time for them. */
export const SLOW = IS_FULL
  ? []
  : [
      "bench/smoke.test.js",
      "integration/cli/{completion,guide}.test.js",
      "integration/operations/{replica-count,resizing,rolling-restart}.test.js",
      "integration/release/compatibility/secret-comments.test.js",
    ].map((files) => `!${files}`);

export default {
  // The comparisons with past releases need git's history, so `npm run test:release` runs them and `npm test` does not.
  files: ["**/*.test.js", "!integration/release/compatibility/**", ...SLOW],
  workerThreads: false,
  timeout: "3m",
};
