import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { projectRoot } from "../../../../scripts/commands.js";
import { RELEASED_COMMITS } from "../../released-commits.js";

const { CAIRN_RELEASE_BUILDS } = process.env;
if (!CAIRN_RELEASE_BUILDS) throw new Error("Run this through `npm run test:release`, which builds the releases.");

/** A build is known only by what its package.json makes public. */
function buildIn(root, label) {
  const { version, bin, exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  return {
    name: `${version} (${label})`,
    root,
    command: join(root, bin.cairn),
    types: join(root, exports["."].types),
    library: () => import(pathToFileURL(join(root, exports["."].default))),
  };
}

export const today = buildIn(projectRoot, "today");

export const releases = RELEASED_COMMITS.map((commit) =>
  buildIn(join(CAIRN_RELEASE_BUILDS, commit), commit.slice(0, 7)),
);
