import { IS_FULL } from "./integration/support/size.js";

export default {
  // The comparisons with past releases need git's history, so `npm run test:release` runs them and `npm test` does not.
  files: ["**/*.test.js", "!integration/release/compatibility/**", ...(IS_FULL ? [] : ["!bench/smoke.test.js"])],
  workerThreads: false,
  timeout: "3m",
};
