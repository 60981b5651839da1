import everyTest, { SLOW } from "../../../ava.config.js";

export default {
  ...everyTest,
  concurrency: everyTest.concurrency - 1,
  files: ["integration/release/compatibility/**/*.test.js", ...SLOW],
};
