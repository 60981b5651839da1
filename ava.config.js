export default {
  // The comparisons with past releases need git's history, so `npm run test:release` runs them and `npm test` does not.
  files: ["**/*.test.js", "!integration/release/compatibility/**"],
  workerThreads: false,
  timeout: "3m",
};
