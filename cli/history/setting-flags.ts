import { type Command, InvalidArgumentError, Option } from "commander";
import type { FolderChanges } from "../../client/types/types.js";
import { CairnError } from "../../core/errors.js";
import { parseSetting, SETTING_NAMES, type SettingName } from "../../core/settings.js";
import * as values from "../arguments/values.js";

export interface SettingFlags extends Partial<Record<SettingName, number>> {
  unset?: SettingName[];
}

export function withSettingFlags(command: Command): Command {
  return command
    .option("--keep <duration>", 'keep what is replaced or deleted for this long, or "off"', parserOf("keep"))
    .option("--quota <size>", 'refuse writes once the live files take this much, or "off"', parserOf("quota"))
    .option("--expire <duration>", 'delete files once they are this old, or "off"', parserOf("expire"))
    .addOption(
      new Option("--unset <name>", "inherit this setting again; give it once for each")
        .choices(SETTING_NAMES)
        .argParser(addName),
    );
}

export function changesOf(flags: SettingFlags): FolderChanges {
  function changeOf(name: SettingName): number | null | undefined {
    if (!flags.unset?.includes(name)) return flags[name];
    if (flags[name] === undefined) return null;
    throw new CairnError("invalid", `--${name} and --unset ${name} contradict each other; give one of them.`);
  }
  return { keepMs: changeOf("keep"), quotaBytes: changeOf("quota"), expireMs: changeOf("expire") };
}

function parserOf(name: SettingName): (text: string) => number {
  return values.forFlag((text) => parseSetting(name, text));
}

function addName(text: string, before: SettingName[] = []): SettingName[] {
  const name = SETTING_NAMES.find((known) => known === text.trim().toLowerCase());
  if (name === undefined) throw new InvalidArgumentError(`Write one of ${SETTING_NAMES.join(", ")}.`);
  return [...before, name];
}
