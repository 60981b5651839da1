import { CairnError, quote } from "./errors.js";
import { LONGEST_PERIOD_MS, SHORTEST_PERIOD_MS } from "./limits.js";
import { validatePath } from "./path.js";
import { STAGING } from "./staging.js";
import { durationText } from "./values/duration.js";

/** A folder's settings. `quota` is in bytes, and the others are in milliseconds. 0 turns one off. */
export const SETTING_NAMES = ["keep", "quota", "expire"] as const;

export type SettingName = (typeof SETTING_NAMES)[number];

export function validateSetting(name: SettingName, value: number): void {
  if (!Number.isSafeInteger(value) || value < 0)
    throw new CairnError("invalid", `The setting ${name} must be a whole number, 0 or more.`);
  if (name === "quota" || value === 0 || (value >= SHORTEST_PERIOD_MS && value <= LONGEST_PERIOD_MS)) return;
  throw new CairnError("invalid", `The setting ${name} must be from 1s to 100y, and not ${durationText(value)}.`);
}

export function validateSettingsFolder(folder: string): void {
  validatePath(folder);
  if (!folder.endsWith("/")) throw new CairnError("invalid", `The folder ${quote(folder)} must end in "/".`);
  if (folder.startsWith(STAGING))
    throw new CairnError("invalid", `${quote(STAGING)} holds unfinished uploads, and has no settings.`);
}
