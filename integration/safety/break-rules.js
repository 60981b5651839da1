// npm run break-rules -- [RULE...]    breaks each safety rule in a scratch copy, and fails unless a test notices
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { projectRoot } from "../../scripts/commands.js";
import { BREAKS } from "./breaks.js";

const LEFT_OUT = new Set([".git", "node_modules", "cairn-data"]);

const rules = process.argv.slice(2).map(Number);
const chosen = BREAKS.filter(({ rule }) => rules.length === 0 || rules.includes(rule));
if (chosen.length === 0) throw new Error("Name rules by their numbers in docs/protocol.md.");

const scratch = mkdtempSync(join(tmpdir(), "cairn-broken-"));
const node = (...args) => spawnSync(process.execPath, args, { cwd: scratch, encoding: "utf8", maxBuffer: Infinity });

/** The title of the first test that fails, if any does. */
function catcherOf({ file, from, to, test }) {
  const path = join(scratch, "dist", file);
  const sound = readFileSync(path, "utf8");
  if (sound.split(from).length !== 2) throw new Error(`${file} does not have "${from}" exactly once.`);
  writeFileSync(path, sound.replace(from, to));
  // Real processes run the bundle.
  const { status, stderr } = node("scripts/bundle.js");
  if (status !== 0) throw new Error(stderr);
  const { stdout } = node("node_modules/.bin/ava", "--tap", "--fail-fast", test);
  writeFileSync(path, sound);
  return /^not ok \d+ - (.*)/m.exec(stdout)?.[1];
}

try {
  cpSync(projectRoot, scratch, { recursive: true, filter: (path) => !LEFT_OUT.has(basename(path)) });
  symlinkSync(join(projectRoot, "node_modules"), join(scratch, "node_modules"));
  for (const one of chosen) {
    const catcher = catcherOf(one);
    console.log(`Rule ${one.rule}, in ${one.file}: ${catcher ? `caught by "${catcher}"` : "NOT CAUGHT"}`);
    if (!catcher) process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
