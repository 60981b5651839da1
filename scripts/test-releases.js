// Builds every release in a temporary directory, and runs the tests that hold today's build to them. Arguments go to ava.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { RELEASED_COMMITS } from "../integration/release/released-commits.js";
import { buildRelease } from "./build-release.js";
import { main, run } from "./commands.js";

const AVA = ["--config", "integration/release/compatibility/ava.config.js", ...process.argv.slice(2)];

// Ctrl-C ends the program that is running. This one stays to remove the builds.
process.on("SIGINT", () => {});

main(() => {
  const builds = mkdtempSync(join(tmpdir(), "cairn-releases-"));
  try {
    for (const commit of RELEASED_COMMITS) buildRelease(commit, join(builds, commit));
    run("node_modules/.bin/ava", AVA, { CAIRN_RELEASE_BUILDS: builds });
  } finally {
    rmSync(builds, { recursive: true, force: true });
  }
});
