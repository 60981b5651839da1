import { join } from "node:path";
import { buildIn } from "../../../../scripts/build-release.js";
import { projectRoot } from "../../../../scripts/commands.js";
import { RELEASED_COMMITS } from "../../released-commits.js";

const { CAIRN_RELEASE_BUILDS } = process.env;
if (!CAIRN_RELEASE_BUILDS) throw new Error("Run this through `npm run test:release`, which builds the releases.");

export const today = buildIn(projectRoot, "today");

export const releases = RELEASED_COMMITS.map((commit) =>
  buildIn(join(CAIRN_RELEASE_BUILDS, commit), commit.slice(0, 7)),
);
