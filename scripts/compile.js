import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { projectRoot, run } from "./commands.js";

const COMPILER = "node_modules/typescript/bin/tsc";
const DIST = join(projectRoot, "dist");

export function canCompile() {
  return existsSync(join(projectRoot, COMPILER));
}

export function compile() {
  run(process.execPath, [COMPILER]);
  run(process.execPath, [COMPILER, "--project", "monitor/status-page/browser"]);
  removeOrphans();
  // In a process of its own, because esbuild may not have been installed when this one started.
  run(process.execPath, ["scripts/bundle.js"]);
}

/** The compiler leaves the output of a deleted source behind, where it would be packed. The last bundle goes too. */
function removeOrphans() {
  for (const output of readdirSync(DIST, { recursive: true })) {
    const source = output.replace(/\.(js|d\.ts)$/, ".ts");
    if (source !== output && !existsSync(join(projectRoot, source))) rmSync(join(DIST, output));
  }
}
