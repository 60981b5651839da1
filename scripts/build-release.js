import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { findOnPath, projectRoot, run } from "./commands.js";

const git = (...args) => spawnSync("git", args, { cwd: projectRoot, encoding: "utf8" });

export function whyMissing(commit) {
  if (!/^[0-9a-f]{40}$/.test(commit)) return "that is not a full hash";
  if (!findOnPath("git")) return "git is not installed";
  if (!existsSync(join(projectRoot, ".git"))) return "this copy has no git history; run this in a full clone";
  if (git("cat-file", "-e", `${commit}^{commit}`).status === 0) return undefined;
  const { status, stdout, stderr } = git("rev-parse", "--is-shallow-repository");
  if (status !== 0) return `git cannot read the history (${stderr.trim()})`;
  if (stdout.trim() === "true") return "this clone is shallow; run `git fetch --unshallow`";
  return "the history has no such commit; fetch it, or correct integration/release/released-commits.js";
}

/** Builds a commit in a new folder, by that commit's own build script. Today's packages spare it the network. */
export function buildRelease(commit, folder) {
  const cause = whyMissing(commit);
  if (cause) throw new Error(`Cannot build the release ${commit}: ${cause}.`);
  console.error(`Building the release ${commit}.`);
  const archive = `${folder}.tar`;
  mkdirSync(folder);
  run("git", ["archive", "--output", archive, commit]);
  run("tar", ["-xf", archive, "-C", folder]);
  symlinkSync(join(projectRoot, "node_modules"), join(folder, "node_modules"));
  run("npm", ["run", "--silent", "--prefix", folder, "build"]);
}

/** A build is known only by what its package.json makes public. */
export function buildIn(root, label) {
  const { version, bin, exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  return {
    name: `${version} (${label})`,
    root,
    command: join(root, bin.cairn),
    types: join(root, exports["."].types),
    library: () => import(pathToFileURL(join(root, exports["."].default))),
  };
}
