// Runs the named steps in order. It starts in a fresh clone, so nothing that it imports may need a dependency.
import { main } from "./commands.js";
import { compile } from "./compile.js";
import { installDependencies, missingBuildTools } from "./dependencies.js";
import { installFuse } from "./fuse.js";
import { installS3Clients, installSystemPackages, installTools } from "./system-packages.js";

const STEPS = new Map([
  ["build-tools", () => installSystemPackages(missingBuildTools())],
  ["zookeeper", () => installTools(["zookeeper"])],
  ["curl", () => installTools(["curl"])],
  ["test-tools", () => installTools()],
  ["s3-clients", installS3Clients],
  ["dependencies", installDependencies],
  ["fuse", installFuse],
  ["build", compile],
]);

main(() => {
  const names = process.argv.slice(2);
  if (names.length === 0 || !names.every((name) => STEPS.has(name)))
    throw new Error(`Usage: node scripts/set-up.js STEP...\nSteps: ${[...STEPS.keys()].join(", ")}`);
  for (const name of names) STEPS.get(name)();
});
