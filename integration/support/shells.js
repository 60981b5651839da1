import { mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { temporaryDirectory } from "./cluster.js";
import { CAIRN } from "./processes.js";
import { runProgram } from "./programs.js";

/** How each shell starts without the developer's settings, and the manual's line that loads the completion. */
const SHELLS = {
  bash: ["bash --norc --noprofile -i", 'eval "$(cairn completion bash)"'],
  zsh: ["zsh -f -i", 'autoload -Uz compinit; compinit -u -D; eval "$(cairn completion zsh)"'],
  fish: ["fish --no-config -i", "cairn completion fish | source"],
};
export const SHELL_NAMES = Object.keys(SHELLS);

/** Node has no pseudo-terminals, and zsh has. Each line is typed once the one before has been run. */
const TYPIST = `
  zmodload zsh/zpty
  zpty shell $1
  shift
  for keys in "$@"; do
    zpty -w -n shell "$keys"$'\\r'
    zpty -r shell screen '*RECORDED*' || exit 1
  done
  zpty -d shell`;
const RECORDER = `#!/bin/sh
printf '%s\\0' "$@" END >> "$HOME/record"
echo RECORDED
`;
const START_OF_LINE = "\x01";

/**
 * Types each line, with its tabs, into a real shell on a terminal. Resolves to the words that the shell makes of each
 * once it is run, less the first.
 */
export async function typeInto(t, shell, lines, { cwd, env }) {
  const HOME = await temporaryDirectory(t);
  const bin = join(HOME, "bin");
  await mkdir(bin);
  // Without this folder, fish sets about reading every manual page in the background.
  await mkdir(join(HOME, "fish", "generated_completions"), { recursive: true });
  await symlink(CAIRN, join(bin, "cairn"));
  await writeFile(join(bin, "record"), RECORDER, { mode: 0o755 });
  const [start, load] = SHELLS[shell];
  const keys = [`${load}; record`, ...lines.map((line) => `${line}${START_OF_LINE}record `)];
  const terminal = { TERM: "xterm", LC_ALL: "C.UTF-8", INPUTRC: "/dev/null", EDITOR: "", VISUAL: "" };
  await runProgram("zsh", ["-f", "-c", TYPIST, "typist", start, ...keys], {
    cwd,
    env: { ...terminal, HOME, XDG_DATA_HOME: HOME, PATH: `${bin}:${process.env.PATH}`, ...env },
  });
  const records = (await readFile(join(HOME, "record"), "utf8")).split("END\0").slice(1, -1);
  return records.map((record) => record.split("\0").slice(1, -1));
}
