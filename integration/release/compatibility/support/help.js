import { runCairn } from "../../../support/processes.js";

/** Stands for "any number", so that a variadic argument can be compared with fixed ones. */
const MOST_ARGUMENTS = 8;

/** The rows under a heading as `[term, description]`, with wrapped lines joined. */
function rowsOf(help, heading) {
  const [, section = ""] = new RegExp(`^${heading}:\\n((?: .*\\n?)*)`, "m").exec(help) ?? [];
  const rows = section.replace(/\n {3,}/g, " ").split("\n");
  return rows.filter(Boolean).map((row) => row.trim().split(/ {2,}/));
}

function choicesIn(description = "") {
  const [, list = ""] = /choices: ((?:"[^"]*"(?:, )?)+)/.exec(description) ?? [];
  return list.match(/"[^"]*"/g) ?? [];
}

function argumentCounts(words) {
  const fewest = words.filter((word) => !word.startsWith("[")).length;
  const most = words.some((word) => word.includes("...")) ? MOST_ARGUMENTS : words.length;
  return Array.from({ length: most - fewest + 1 }, (_, more) => `with ${fewest + more} arguments`);
}

function usesOfFlag([term, description = ""]) {
  const names = term.match(/(?<=^|, )-[\w-]+/g);
  const values = term.includes("<") ? [" VALUE"] : term.includes("[") ? ["", " VALUE"] : [""];
  return [
    ...names.flatMap((name) => values.map((value) => name + value)),
    ...names.slice(0, -1).map((short) => `${short} for ${names.at(-1)}`),
    ...choicesIn(description).map((choice) => `${names.at(-1)} ${choice}`),
    ...(description.match(/CAIRN_\w+/g) ?? []).map((variable) => `with $${variable}`),
  ];
}

function usesOfAction([term]) {
  const [action, ...operands] = term.split(" ");
  return argumentCounts(operands).map((count) => `${action} ${count}`);
}

/** Every use that a build's help offers, one to a string: "cairn create --offset VALUE", and so on. */
export async function usesInHelp(build, words = []) {
  const { code, stdout: help, stderr } = await runCairn([...words, "--help"], { command: build.command });
  const name = ["cairn", ...words].join(" ");
  if (code !== 0) throw new Error(`\`${name} --help\` of ${build.name} failed: ${stderr}`);
  const positionals = help.split("\n")[0].match(/<[^>]+>|\[(?!options])[^\]]+]/g) ?? [];
  const uses = [
    ...argumentCounts(positionals),
    ...rowsOf(help, "Arguments").flatMap(([, description]) => choicesIn(description)),
    ...rowsOf(help, "Options").flatMap(usesOfFlag),
    ...rowsOf(help, "Actions").flatMap(usesOfAction),
  ].map((use) => `${name} ${use}`);
  for (const [term] of rowsOf(help, "Commands")) {
    const names = term.split(" ")[0].split("|");
    uses.push(...names.map((alias) => `${name} ${alias}`));
    if (names[0] !== "help") uses.push(...(await usesInHelp(build, [...words, names[0]])));
  }
  return uses;
}
