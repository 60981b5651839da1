import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const CAIRN = fileURLToPath(new URL("../../dist/bin/cairn.js", import.meta.url));

/** Loading extra certificates would add a tenth of a second to every start. */
const LEFT_OUT_OF_ENVIRONMENT = /^(CAIRN_|NODE_EXTRA_CA_CERTS$)/;
/** Hides the developer's profiles. The folder does not exist. */
export const WITHOUT_PROFILES = { XDG_CONFIG_HOME: join(tmpdir(), `cairn-test-${randomUUID()}`) };
const KEPT_LOG_CHARACTERS = 200_000;

/** Exit handlers do not run when a test process is killed, but its end of a pipe always closes. */
export function killWithThisProcess(child) {
  const script = 'read -r line; kill -KILL "$0"';
  const watchdog = spawn("sh", ["-c", script, String(child.pid)], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  child.once("exit", () => watchdog.kill("SIGKILL")).once("error", () => watchdog.kill("SIGKILL"));
}

/**
 * Starts `cairn`, unaffected by the developer's own CAIRN_ settings and profiles. `command` may be another build's. A
 * `launcher` is a command that execs it.
 */
export function spawnCairn(args, { command = CAIRN, env, launcher = [], ...options } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !LEFT_OUT_OF_ENVIRONMENT.test(name));
  const [program, ...rest] = [...launcher, process.execPath, command, ...args];
  const child = spawn(program, rest, {
    env: { ...Object.fromEntries(inherited), ...WITHOUT_PROFILES, ...env },
    ...options,
  });
  killWithThisProcess(child);
  return child;
}

/** Resolves to `{ code, signal, stdout, stderr, bytes, json }`, where `json` is one object for each line. */
export async function outcomeOf(child) {
  const [out, err] = [[], []];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => err.push(chunk));
  const [code, signal] = await once(child, "close");
  const bytes = Buffer.concat(out);
  return {
    code,
    signal,
    bytes,
    stderr: Buffer.concat(err).toString(),
    get stdout() {
      return bytes.toString();
    },
    get json() {
      return this.stdout
        .split("\n")
        .filter(Boolean)
        .map((line) => JSON.parse(line));
    },
  };
}

/** Runs `cairn` to its end, with `input` on its standard input. */
export function runCairn(args, { input, ...options } = {}) {
  const child = spawnCairn(args, options);
  child.stdin.on("error", () => {}).end(input);
  return outcomeOf(child);
}

/** `{ gcAge: "1s", json: true }` becomes `--gc-age 1s --json`. */
export function toFlags(flags) {
  return Object.entries(flags).flatMap(([name, value]) => {
    const flag = `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
    return value === undefined ? [] : value === true ? [flag] : [flag, String(value)];
  });
}

/** A server that can be stopped in every way and started again. */
export class ServerProcess {
  /** Its standard error, across restarts. */
  log = "";
  /** Exits that the test did not cause. */
  crashes = [];
  /** What its command takes before the flags. */
  operands = [];
  #running;

  constructor(role, flags, command = CAIRN) {
    this.role = role;
    this.flags = flags;
    /** The build that its next start runs. */
    this.command = command;
  }

  get running() {
    return this.#running !== undefined;
  }

  get pid() {
    return this.#running?.child.pid;
  }

  /** Resolves once it has printed its ready line. Changed flags stay for later starts. */
  async start(changedFlags = {}, spawnOptions = {}) {
    if (this.#running) throw new Error(`The ${this.role} is already running.`);
    Object.assign(this.flags, changedFlags);
    const child = spawnCairn([this.role, ...this.operands, ...toFlags(this.flags)], {
      command: this.command,
      stdio: ["ignore", "pipe", "pipe"],
      ...spawnOptions,
    });
    child.stderr.on("data", (chunk) => (this.log = `${this.log}${chunk}`.slice(-KEPT_LOG_CHARACTERS)));
    const running = { child, expected: false };
    running.exited = once(child, "close").then(([code, signal]) => {
      this.#running = undefined;
      if (!running.expected) this.crashes.push({ code, signal, log: this.log.slice(-2000) });
      return { code, signal };
    });
    this.#running = running;
    const line = await Promise.race([once(child.stdout, "data").then(String), running.exited]);
    if (typeof line !== "string") throw new Error(`The ${this.role} exited while starting:\n${this.log.slice(-2000)}`);
    this.readyLine = line;
    this.listening = line.trim().split(" ")[2];
    /** Where the others reach it. */
    this.address = this.flags.advertise ?? this.listening;
    return this;
  }

  /** Resolves to `{ code, signal }` when it exits of its own accord, which then counts as no crash. */
  async exit() {
    if (!this.#running) return this.crashes.pop();
    this.#running.expected = true;
    return this.#running.exited;
  }

  kill() {
    return this.#end("SIGKILL");
  }

  stop() {
    this.resume();
    return this.#end("SIGTERM");
  }

  pause() {
    this.#running?.child.kill("SIGSTOP");
  }

  resume() {
    this.#running?.child.kill("SIGCONT");
  }

  async #end(signal) {
    if (!this.#running) return undefined;
    this.#running.child.kill(signal);
    return this.exit();
  }
}

export const residentBytes = (pid) => memoryFigure(pid, "VmRSS");
/** The most memory that a running process has held at once. */
export const peakResidentBytes = (pid) => memoryFigure(pid, "VmHWM");

/** It takes Linux. */
function memoryFigure(pid, name) {
  return 1024 * Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]);
}
