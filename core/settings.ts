import { CairnError, quote } from "./errors.js";
import { LONGEST_PERIOD_MS, SHORTEST_PERIOD_MS } from "./limits.js";
import { validatePath } from "./path.js";
import { STAGING } from "./staging.js";
import { durationText, parseDuration } from "./values/duration.js";
import { parseSize } from "./values/size.js";

/** A folder's settings. `quota` is in bytes, and the others are in milliseconds. 0 turns one off. */
export const SETTING_NAMES = ["keep", "quota", "expire"] as const;

export type SettingName = (typeof SETTING_NAMES)[number];

export function validateSetting(name: SettingName, value: number): void {
  if (!Number.isSafeInteger(value) || value < 0)
    throw new CairnError("invalid", `The setting ${name} must be a whole number, 0 or more.`);
  if (name === "quota" || value === 0 || (value >= SHORTEST_PERIOD_MS && value <= LONGEST_PERIOD_MS)) return;
  throw new CairnError("invalid", `The setting ${name} must be from 1s to 100y, and not ${durationText(value)}.`);
}

/** As a person writes it. "off" is 0. */
export function parseSetting(name: SettingName, text: string): number {
  if (/^(off|none)$/i.test(text.trim())) return 0;
  const value = name === "quota" ? parseSize(text) : parseDuration(text);
  if (value === 0 && name !== "keep") {
    const meanings = name === "quota" ? "no room or no limit" : "at once or never";
    throw new CairnError("invalid", `0 could mean ${meanings}; write "off", or more than 0.`);
  }
  validateSetting(name, value);
  return value;
}

export function validateSettingsFolder(folder: string): void {
  validatePath(folder);
  if (!folder.endsWith("/")) throw new CairnError("invalid", `The folder ${quote(folder)} must end in "/".`);
  if (folder.startsWith(STAGING))
    throw new CairnError("invalid", `${quote(STAGING)} holds unfinished uploads, and has no settings.`);
}
