import everyTest, { SLOW } from "../../../ava.config.js";

export default {
  ...everyTest,
  files: ["integration/release/compatibility/**/*.test.js", ...SLOW],
};
