// npm leaves the optional fuse-napi out on Node 20, which that package does not declare. It compiles and works there.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { findOnPath, projectRoot, run } from "./commands.js";
import { installSystemPackages } from "./system-packages.js";

const MODULES = join(projectRoot, "node_modules");
/** A project of its own, since in this one npm would leave it out again. */
const APART = join(MODULES, ".fuse");

const succeeds = (program, args) => spawnSync(program, args, { cwd: projectRoot, stdio: "ignore" }).status === 0;
const loads = () => succeeds(process.execPath, ["--input-type=commonjs", "--eval", 'require("fuse-napi")']);

export function installFuse() {
  if (process.platform !== "linux" || (findOnPath("fusermount3") && loads())) return;
  const hasHeaders = succeeds("pkg-config", ["--exists", "fuse3"]);
  installSystemPackages([
    ...(findOnPath("fusermount3") ? [] : ["fuse3"]),
    ...(hasHeaders ? [] : ["libfuse3-dev", "pkg-config"]),
  ]);
  if (loads()) return;
  console.error("Compiling the FUSE binding.");
  const version = JSON.parse(readFileSync(join(projectRoot, "package.json"), "utf8")).optionalDependencies["fuse-napi"];
  mkdirSync(APART, { recursive: true });
  const project = { private: true, dependencies: { "fuse-napi": version }, allowScripts: { "fuse-napi": true } };
  writeFileSync(join(APART, "package.json"), JSON.stringify(project));
  const flags = ["--prefix", APART, "--no-audit", "--no-fund", "--loglevel=error"];
  run("npm", ["install", "--ignore-scripts", "--engine-strict=false", ...flags]);
  run("npm", ["rebuild", "--ignore-scripts=false", ...flags]);
  const link = join(MODULES, "fuse-napi");
  if (existsSync(link)) rmSync(link, { recursive: true });
  symlinkSync(join(".fuse", "node_modules", "fuse-napi"), link);
}
