// Where profiles are kept, and how they are read.
import { existsSync, readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { warn } from "../terminal/output.js";
import { parseProfile, type Profile } from "./profile-format.js";
import { readSetting } from "./secrets.js";

/** Stands for no profile, wherever a name goes. */
export const NO_PROFILE = "none";
const EXTENSION = ".profile";
const NAME = /^[a-z\d][\w-]{0,63}$/i;
/** "cairn" is kept back, since it is what stands before the colon of a path in the cluster. */
const RESERVED = ["cairn", NO_PROFILE];

function isName(text: string): boolean {
  return NAME.test(text) && !RESERVED.includes(text.toLowerCase());
}

function settingsFolder(): string {
  // The XDG specification says to ignore a relative path.
  const base = process.env.XDG_CONFIG_HOME ?? "";
  return join(isAbsolute(base) ? base : join(homedir(), ".config"), "cairn");
}

export function inUseFile(): string {
  return join(settingsFolder(), "profile-in-use");
}

export function fileOfProfile(name: string): string {
  if (!NAME.test(name))
    throw new CairnError(
      "invalid",
      `${quote(name.slice(0, 100))} cannot name a profile; use up to 64 letters, digits, "-" and "_", beginning with a letter or a digit.`,
    );
  if (!isName(name))
    throw new CairnError("invalid", `${quote(name)} is reserved and cannot name a profile; choose another name.`);
  return join(settingsFolder(), "profiles", name + EXTENSION);
}

export function savedNames(): string[] {
  const folder = join(settingsFolder(), "profiles");
  if (!existsSync(folder)) return [];
  try {
    return readdirSync(folder)
      .flatMap((file) => (file.endsWith(EXTENSION) ? file.slice(0, -EXTENSION.length) : []))
      .filter(isName)
      .sort();
  } catch (cause) {
    throw new CairnError("invalid", `Cannot list the profiles: ${messageOf(cause)}.`, { cause });
  }
}

/** Whether `cairn profile use` has chosen one. */
export function hasChoice(): boolean {
  try {
    return existsSync(inUseFile());
  } catch {
    // An account without a home, as in some containers, has no profiles.
    return false;
  }
}

export function nameInUse(): string | undefined {
  const name = hasChoice() ? readSetting("choice of profile", inUseFile()).trim() : "";
  if (name === "" || name === NO_PROFILE) return undefined;
  if (isName(name)) return name;
  throw new CairnError("invalid", `${quote(inUseFile())} holds no profile's name; set it with "cairn profile use".`);
}

/** No name has a slash or a dot. */
export function namesFile(nameOrFile: string): boolean {
  return /[/.]/.test(nameOrFile);
}

export function isSaved(name: string): boolean {
  try {
    return existsSync(fileOfProfile(name));
  } catch {
    // It is no name, or the account has no home.
    return false;
  }
}

/** For someone who has named a profile that is not there. */
export function profileRemedy(): string {
  const names = savedNames();
  return names.length > 0 ? `choose from ${names.slice(0, 20).join(", ")}` : 'save one with "cairn profile add"';
}

export function noSuchProfile(name: string): CairnError {
  const asFile = existsSync(name) ? `, or write ./${name} for the file` : "";
  return new CairnError("invalid", `There is no profile ${quote(name)}; ${profileRemedy()}${asFile}.`);
}

export function readSavedProfile(name: string): Profile {
  const file = fileOfProfile(name);
  if (!existsSync(file)) throw noSuchProfile(name);
  return readProfileFile(file);
}

export function readProfileFile(file: string): Profile {
  const profile = parseProfile(readSetting("profile", file), file);
  const stats = statSync(file);
  const isOpen = stats.isFile() && (stats.mode & 0o066) !== 0 && process.platform !== "win32";
  if (isOpen && (profile.token ?? profile.secret))
    warn(`Other users have access to the credential in ${quote(file)}; run "chmod 600" on it.`);
  return profile;
}
