// A node's configuration: a section for each server, whose lines are that server's flags.
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { Command, Option } from "commander";
import { CairnError, quote } from "../../core/errors.js";
import { parseSetting } from "../../core/settings.js";
import { parseSwitch } from "../../core/values/switch.js";
import { parseConnectString } from "../../oracle/zookeeper/connect-string.js";
import { readSetting } from "../arguments/secrets.js";
import { readLines, splitSetting } from "../arguments/setting-lines.js";
import { addServerCommands } from "../serve/commands.js";
import { type Kind, KINDS } from "./kinds.js";

export const CONFIG_FILE = "node.conf";
/** In a host's folder: ZooKeeper's data, and what the node remembers. */
export const STATE_FOLDER = "state";
export const FIRST_KEEP = "first-keep";
const MOST_SERVERS = 256;
/** Other users can read a command line. */
const NOT_FOR_A_NODE = ["access-key", "secret-key"];

export interface ServerConfig {
  readonly kind: Kind;
  /** By flag, without its dashes. They include the common ones that it has a flag for. */
  readonly settings: ReadonlyMap<string, string>;
  /** Its command line, after the command's name. */
  readonly args: readonly string[];
}

export interface NodeConfig {
  /** Absolute. The servers run in it. */
  readonly folder: string;
  readonly servers: readonly ServerConfig[];
  /** The history to turn on for the whole cluster, once. */
  readonly firstKeepMs: number;
}

export function readConfig(given: string): NodeConfig {
  const folder = resolve(given);
  const file = join(folder, CONFIG_FILE);
  if (given !== "" && existsSync(file)) return { folder, ...parseConfig(readSetting("configuration", file), file) };
  const remedy = existsSync(join(folder, "admin.profile"))
    ? "that is a whole plan, so name one host's folder in it"
    : 'name a host\'s folder from "cairn init", and check that this user may read it';
  throw new CairnError("invalid", `There is no ${CONFIG_FILE} in ${quote(given)}; ${remedy}.`);
}

/** `source` is the file's name. */
export function parseConfig(text: string, source: string): Omit<NodeConfig, "folder"> {
  const options = optionsByKind();
  const common = new Map<string, string>();
  const sections: { kind: Kind; own: Map<string, string> }[] = [];
  readLines(text.split(/\r\n?|\n/), quote(source), (line) => {
    if (/^[#;]/.test(line)) return;
    if (line.startsWith("[")) return void sections.push({ kind: kindIn(line, sections), own: new Map() });
    const { key: written, value } = splitSetting(line.replace(/^--/, ""));
    const key = written.toLowerCase().replaceAll("_", "-");
    const section = sections.at(-1);
    const settings = section?.own ?? common;
    if (settings.has(key))
      throw new Error(`${quote(key)} is set twice; keep one${key === "dir" ? ", or begin another [filestore]" : ""}.`);
    if (value === "") throw new Error(`${quote(key)} has no value; give one, or remove the line.`);
    if (/[\ufffd\p{Cc}]/u.test(value)) throw new Error("it is not plain UTF-8 text.");
    if (!section && key === FIRST_KEEP) parseSetting("keep", value);
    else validate(key, value, section?.kind, options);
    settings.set(key, value);
  });

  const servers = sections.map(({ kind, own }) => {
    const settings = new Map([...common, ...own].filter(([key]) => options[kind].has(key)));
    for (const [key, { mandatory }] of options[kind])
      if (mandatory && !settings.has(key))
        throw new CairnError("invalid", `A [${kind}] in ${quote(source)} has no ${quote(key)}; add that line.`);
    const args = [...settings].flatMap(([key, value]) =>
      options[kind].get(key)?.required ? `--${key}=${value}` : parseSwitch(value) ? `--${key}` : [],
    );
    return { kind, settings, args };
  });
  if (servers.length === 0)
    throw new CairnError("invalid", `${quote(source)} names no server; add a section such as [filestore].`);
  refuseSharing(servers, source);
  return { servers, firstKeepMs: parseSetting("keep", common.get(FIRST_KEEP) ?? "off") };
}

type Options = Record<Kind, ReadonlyMap<string, Option>>;

/** From the commands' own definitions, so that every flag can be set and is checked by its own parser. */
function optionsByKind(): Options {
  const program = new Command();
  addServerCommands(program);
  program.command("zookeeper").addOption(new Option("--config <file>").makeOptionMandatory());
  const entries = program.commands.map((command) => [
    command.name(),
    new Map(command.options.map((option) => [option.name(), option])),
  ]);
  return Object.fromEntries(entries) as Options;
}

function kindIn(line: string, earlier: readonly { kind: Kind }[]): Kind {
  const name = /^\[\s*(\w+)\s*\]\s*(#.*)?$/.exec(line)?.[1]?.toLowerCase();
  const kind = KINDS.find((known) => known === name);
  if (!kind) throw new Error(`a section is one of ${KINDS.map((known) => `[${known}]`).join(", ")}.`);
  if (kind !== "filestore" && earlier.some((section) => section.kind === kind))
    throw new Error(`there is a [${kind}] already; keep one.`);
  if (earlier.length >= MOST_SERVERS) throw new Error(`a node runs at most ${MOST_SERVERS} servers.`);
  return kind;
}

function validate(key: string, value: string, kind: Kind | undefined, options: Options): void {
  if (NOT_FOR_A_NODE.includes(key)) throw new Error('make S3 keys with "cairn admin key create", or name a keys-file.');
  const found = (kind ? [kind] : KINDS).flatMap((each) => options[each].get(key) ?? []);
  if (found.length === 0) {
    const isCommon = kind && (key === FIRST_KEEP || KINDS.some((other) => options[other].has(key)));
    const advice = isCommon
      ? "move it above the first section"
      : kind === "zookeeper"
        ? "its settings go in zoo.cfg"
        : `"cairn ${kind ?? "filestore"} --help" lists the flags`;
    throw new Error(`${quote(key)} is no flag of ${kind ? `a ${kind}` : "any server"}; ${advice}.`);
  }
  if (key === "zookeeper") parseConnectString(value);
  for (const { required, argChoices, parseArg } of found) {
    if (!required && parseSwitch(value) === undefined) throw new Error("write yes or no.");
    if (argChoices && !argChoices.includes(value)) throw new Error(`write one of ${argChoices.join(", ")}.`);
    if (!argChoices) parseArg?.(value, undefined);
  }
}

/** The usual slip after copying a section. */
function refuseSharing(servers: readonly ServerConfig[], source: string): void {
  for (const keys of [["dir"], ["listen", "http"]]) {
    const values = servers.flatMap(({ settings }) =>
      keys.flatMap((key) => settings.get(key)?.replace(/\/+$/, "") ?? []),
    );
    const shared = values.find(
      (value, index) => values.indexOf(value) < index && (keys[0] === "dir" || /:[1-9]\d*$/.test(value)),
    );
    if (shared !== undefined)
      throw new CairnError("invalid", `Two servers in ${quote(source)} have ${quote(shared)}; give each its own.`);
  }
}
