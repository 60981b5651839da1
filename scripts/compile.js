import { chmodSync } from "node:fs";
import { join } from "node:path";
import { projectRoot, run } from "./commands.js";

export function compile() {
  run(process.execPath, ["node_modules/typescript/bin/tsc"]);
  chmodSync(join(projectRoot, "dist", "cli", "main.js"), 0o755);
}
