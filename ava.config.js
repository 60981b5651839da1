import { availableParallelism } from "node:os";
import { IS_FULL } from "./integration/support/size.js";

export default {
  // The comparisons with past releases need git's history, so `npm run test:release` runs them and `npm test` does not.
  files: ["**/*.test.js", "!integration/release/compatibility/**", ...(IS_FULL ? [] : ["!bench/smoke.test.js"])],
  // One more than there are cores, since each file also waits for timeouts and disks.
  concurrency: availableParallelism() + 1,
  workerThreads: false,
  timeout: "3m",
};
