import everyTest from "./ava.config.js";

export default {
  ...everyTest,
  files: [
    "**/*.test.js",
    // These need ZooKeeper, a browser or another system package.
    "!integration/!(simulator)/**",
    "!oracle/**/oracle.test.js",
    "!oracle/**/surroundings.test.js",
    "!bench/**/smoke.test.js",
    // It runs hundreds of seeds. `npm run test:quick` runs a few of them instead.
    "!integration/simulator/**/simulator.test.js",
  ],
};
