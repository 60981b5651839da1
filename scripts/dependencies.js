import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { findOnPath, projectRoot, run } from "./commands.js";

/** npm writes this last, so an install that was interrupted has none. */
const INSTALL_RECORD = join(projectRoot, "node_modules", ".package-lock.json");
const NPM_FLAGS = ["--include=dev", "--include=optional", "--no-audit", "--no-fund"];
const NATIVE_ADDONS = ["zookeeper", "better-sqlite3"];
const LOAD_NATIVE_ADDONS = 'require("zookeeper"); new (require("better-sqlite3"))(":memory:");';
const BUILD_TOOLS = { make: ["make"], "g++": ["c++", "g++"], python3: ["python3"] };

/** Makes node_modules match package-lock.json, and does nothing if it already does. */
export function installDependencies() {
  const installed = readPackages(INSTALL_RECORD);
  if (!installed) {
    npm("Installing dependencies. Two native addons may take a few minutes to compile.", ["ci"]);
  } else if (!matchesLockFile(installed)) {
    rmSync(INSTALL_RECORD);
    // Unlike `npm ci`, this keeps the addons that are already compiled.
    npm("Updating dependencies.", ["install", "--no-save"]);
  }
  // They were skipped by --ignore-scripts, or were compiled for another version of Node.js.
  if (!nativeAddonsLoad()) npm("Compiling the native addons.", ["rebuild", "--ignore-scripts=false", ...NATIVE_ADDONS]);
}

/** The Debian packages that compiling the native addons needs and this machine lacks. */
export function missingBuildTools() {
  return Object.keys(BUILD_TOOLS).filter((name) => !BUILD_TOOLS[name].some(findOnPath));
}

function npm(announcement, args) {
  console.error(announcement);
  try {
    // Building is a step of its own.
    run("npm", [...args, ...NPM_FLAGS], { ...compilerSettings(), CAIRN_SKIP_PREPARE: "1" });
  } catch (cause) {
    const missing = missingBuildTools();
    if (missing.length === 0) throw cause;
    throw new Error(`${cause.message} The native addons need ${missing.join(", ")}; install what is missing.`, {
      cause,
    });
  }
}

function compilerSettings() {
  const { JOBS = "max", CXXFLAGS = "" } = process.env;
  if (parseInt(process.versions.node) < 26) return { JOBS };
  return { JOBS, CXXFLAGS: `${CXXFLAGS} -include "${join(projectRoot, "scripts", "zookeeper-on-new-v8.h")}"` };
}

function readPackages(lockFile) {
  try {
    return JSON.parse(readFileSync(lockFile, "utf8")).packages;
  } catch {
    return undefined;
  }
}

function matchesLockFile(installed) {
  const wanted = readPackages(join(projectRoot, "package-lock.json"));
  if (!wanted) throw new Error("package-lock.json is missing or damaged; restore it from the repository.");
  return Object.entries(wanted).every(([path, { version, optional }]) => {
    // The project itself, and optional packages for other platforms.
    if (path === "" || (optional && !installed[path])) return true;
    return installed[path]?.version === version && existsSync(join(projectRoot, path, "package.json"));
  });
}

function nativeAddonsLoad() {
  const args = ["--input-type=commonjs", "--eval", LOAD_NATIVE_ADDONS];
  return spawnSync(process.execPath, args, { cwd: projectRoot, stdio: "ignore" }).status === 0;
}
