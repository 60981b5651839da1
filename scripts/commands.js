import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

export const projectRoot = fileURLToPath(new URL("..", import.meta.url));

export function findOnPath(name) {
  const folders = (process.env.PATH ?? "").split(delimiter).filter(Boolean);
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Runs in the project's root. Output goes to stderr, which leaves stdout to whatever is being set up. */
export function run(command, args, env = {}) {
  const { status, signal, error } = spawnSync(command, args, {
    cwd: projectRoot,
    env: { ...process.env, ...env },
    stdio: ["ignore", process.stderr, process.stderr],
  });
  if (status === 0) return;
  const outcome = error?.message ?? signal ?? `exit status ${status}`;
  throw new Error(`\`${[command, ...args].join(" ")}\` failed (${outcome}).`);
}

/** Reports a script's failure as one sentence and not as a stack trace. */
export function main(script) {
  try {
    script();
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}
