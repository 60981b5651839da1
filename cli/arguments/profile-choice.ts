// Which profile a command runs with.
import { existsSync } from "node:fs";
import type { Command } from "commander";
import { CairnError, quote } from "../../core/errors.js";
import { noteProfile } from "./profile-note.js";
import {
  fileOfProfile,
  hasChoice,
  nameInUse,
  namesFile,
  NO_PROFILE,
  readProfileFile,
  readSavedProfile,
} from "./profile-files.js";
import type { Profile } from "./profile-format.js";

/**
 * These take a profile only if it is named. The first two send the credential to the addresses among their operands,
 * and a gateway must not come back from a restart serving another cluster.
 */
const IGNORE_PROFILE_IN_USE = ["filestore", "recover", "gateway"];

/** Each command reads its profile once, since the file may be a pipe. */
const chosen = new WeakMap<Command, Profile>();

/** Empty if there is none. */
export function profileOf(command: Command): Profile {
  const profile = chosen.get(command) ?? choose(command);
  chosen.set(command, profile);
  return profile;
}

export function readProfile(nameOrFile: string): Profile {
  return namesFile(nameOrFile) ? readProfileFile(nameOrFile) : readSavedProfile(nameOrFile);
}

/** The name or file that a command without connection flags would run with. */
export function defaultProfile(): string | undefined {
  const name = process.env.CAIRN_PROFILE || (environmentHasAddress() ? undefined : nameInUse());
  return name === NO_PROFILE ? undefined : name;
}

/** What a suggested command needs, if a profile would otherwise send it to another cluster. */
export function flagAgainstProfile(): string {
  return process.env.CAIRN_PROFILE || hasChoice() ? ` --profile ${NO_PROFILE}` : "";
}

function environmentHasAddress(): boolean {
  return Boolean(process.env.CAIRN_NAMESERVER || process.env.CAIRN_ZOOKEEPER);
}

function choose(command: Command): Profile {
  const { profile: named, nameserver, zookeeper } = command.opts<Record<string, string | undefined>>();
  const typed = command.getOptionValueSource("profile") === "cli";
  // An unset shell variable must not turn into some other cluster.
  if (typed && named === "") throw new CairnError("invalid", `--profile is empty; name one, or write "${NO_PROFILE}".`);
  if (named === NO_PROFILE) return {};
  if (named) return noted(readProfile(named), named, typed ? "--profile" : "CAIRN_PROFILE");

  // The profile in use is for its own cluster alone: no other address gets its credential or its TLS.
  if (nameserver || zookeeper || environmentHasAddress() || IGNORE_PROFILE_IN_USE.includes(command.name())) return {};
  const name = nameInUse();
  if (name === undefined) return {};
  if (!existsSync(fileOfProfile(name)))
    throw new CairnError(
      "invalid",
      `The profile in use, ${quote(name)}, is gone; choose another, or run "cairn profile use ${NO_PROFILE}".`,
    );
  return noted(readSavedProfile(name), name, '"cairn profile use"');
}

function noted(profile: Profile, name: string, chooser: string): Profile {
  noteProfile(`with the profile ${quote(name)}, chosen by ${chooser}`);
  return profile;
}
