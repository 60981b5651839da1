import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { projectRoot, run } from "./commands.js";

const COMPILER = "node_modules/typescript/bin/tsc";
const DIST = join(projectRoot, "dist");
const STAMP = join(DIST, ".stamp");

export function canCompile() {
  return existsSync(join(projectRoot, COMPILER));
}

/** Does nothing if neither the sources nor the build have changed since the last time. */
export function compile() {
  const sources = describeSources();
  if (existsSync(STAMP) && readFileSync(STAMP, "utf8") === sources + describeFiles(outputs())) return;
  run(process.execPath, [COMPILER]);
  run(process.execPath, [COMPILER, "--project", "monitor/status-page/browser"]);
  removeOrphans();
  // In a process of its own, because esbuild may not have been installed when this one started.
  run(process.execPath, ["scripts/bundle.js"]);
  writeFileSync(STAMP, sources + describeFiles(outputs()));
}

const filesIn = (folder) =>
  readdirSync(join(projectRoot, folder), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));

const outputs = () => filesIn("dist").filter((path) => path !== STAMP);

function describeSources() {
  const { include } = JSON.parse(readFileSync(join(projectRoot, "tsconfig.json"), "utf8"));
  const others = ["tsconfig.json", "package.json", "package-lock.json"].map((name) => join(projectRoot, name));
  const files = [...others.filter(existsSync), ...[...include, "scripts"].flatMap(filesIn)];
  return process.version + describeFiles(files.filter((path) => !path.endsWith(".test.js")));
}

function describeFiles(paths) {
  const states = paths.map((path) => ((status) => [path, status.size, status.mtimeMs])(statSync(path)));
  return createHash("sha256").update(JSON.stringify(states)).digest("hex");
}

/** The compiler leaves the output of a deleted source behind, where it would be packed. The last bundle goes too. */
function removeOrphans() {
  for (const output of readdirSync(DIST, { recursive: true })) {
    const source = output.replace(/\.(js|d\.ts)$/, ".ts");
    if (source !== output && !existsSync(join(projectRoot, source))) rmSync(join(DIST, output));
  }
}
