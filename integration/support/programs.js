import { spawn } from "node:child_process";
import { once } from "node:events";
import { projectRoot } from "../../scripts/commands.js";
import { killWithThisProcess, outcomeOf, WITHOUT_PROFILES } from "./processes.js";

/** Starts any program, unaffected by the developer's settings for Cairn and by the npm that runs the tests. */
function spawnProgram(program, args, { env, cwd = projectRoot } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(CAIRN_|npm_)/.test(name));
  const child = spawn(program, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...WITHOUT_PROFILES, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  killWithThisProcess(child);
  return child;
}

/** Resolves to its outcome once it has ended by itself, and rejects if it failed. */
export async function runProgram(program, args, options) {
  const outcome = await outcomeOf(spawnProgram(program, args, options));
  if (outcome.code === 0) return outcome;
  throw new Error(`${program} exited with ${outcome.code ?? outcome.signal}:\n${outcome.stdout}${outcome.stderr}`);
}

/** Runs a server until the test ends. Resolves to the `role` and `address` in its ready line. */
export async function serveProgram(t, program, args, options) {
  const child = spawnProgram(program, args, options);
  const ended = outcomeOf(child);
  t.teardown(() => (child.kill("SIGTERM"), ended));
  const line = await Promise.race([once(child.stdout, "data").then(String), ended]);
  if (typeof line !== "string") throw new Error(`${program} exited while starting:\n${line.stderr}`);
  const [, role, address] = line.trim().split(" ");
  return { role, address };
}

export function runModule(source, options) {
  return runProgram(process.execPath, ["--input-type=module", "--eval", source], options);
}
