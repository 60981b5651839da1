// The commands on profiles that have been saved.
import { rm } from "node:fs/promises";
import { messageOf, quote } from "../../core/errors.js";
import { durationText } from "../../core/values/duration.js";
import { defaultProfile } from "../arguments/profile-choice.js";
import {
  fileOfProfile,
  inUseFile,
  nameInUse,
  NO_PROFILE,
  noSuchProfile,
  readSavedProfile,
  savedNames,
} from "../arguments/profile-files.js";
import { print, table, toJson, warn } from "../terminal/output.js";
import { writePrivately } from "./private-file.js";
import { type Summary, summaryOf } from "./summary.js";

export interface OutputFlags {
  json?: boolean;
}

type Listed = Summary | (Pick<Summary, "name" | "inUse" | "file"> & { error: string });

const WITHOUT_PROFILE = "No profile is in use, so commands that name no cluster go to 127.0.0.1:7400.";

export async function list({ json }: OutputFlags): Promise<void> {
  const inUse = nameInUse();
  const names = new Set([...savedNames(), ...(inUse === undefined ? [] : [inUse])]);
  const profiles = [...names].map((name) => listed(name, name === inUse));
  if (json) for (const profile of profiles) await print(toJson(profile));
  else if (profiles.length === 0) warn('There are no profiles; save one with "cairn profile add".');
  else await print(table([["  NAME", "ADDRESS", "CREDENTIAL", "TLS", "TIMEOUT"], ...profiles.map(rowOf)]));
  warnIfOverridden(inUse);
}

/** One broken file must not hide the others. */
function listed(name: string, inUse: boolean): Listed {
  try {
    return summaryOf(name, readSavedProfile(name), inUse);
  } catch (error) {
    warn(messageOf(error));
    return { name, inUse, file: fileOfProfile(name), error: messageOf(error) };
  }
}

function rowOf(profile: Listed): string[] {
  const name = `${profile.inUse ? "*" : " "} ${profile.name}`;
  if ("error" in profile) return [name, "(unreadable)"];
  const { nameserver, zookeeper, credential, tls, timeoutMs } = profile;
  const timeout = timeoutMs === undefined ? "-" : durationText(timeoutMs);
  return [name, nameserver ?? `zookeeper ${zookeeper}`, credential, tls ? "yes" : "no", timeout];
}

export async function remove(name: string, { json }: OutputFlags): Promise<void> {
  const file = fileOfProfile(name);
  const wasInUse = nameInUse() === name;
  if (!wasInUse && !savedNames().includes(name)) throw noSuchProfile(name);
  await rm(file, { force: true });
  if (wasInUse) await rm(inUseFile(), { force: true });
  await print(
    json ? toJson({ name, wasInUse }) : `Removed the profile ${quote(name)}.${wasInUse ? ` ${WITHOUT_PROFILE}` : ""}`,
  );
}

export async function use(name: string, { json }: OutputFlags): Promise<void> {
  if (name === NO_PROFILE) {
    await rm(inUseFile(), { force: true });
    await print(json ? toJson({ name: null }) : WITHOUT_PROFILE);
    return warnIfOverridden(undefined);
  }
  const profile = readSavedProfile(name);
  await writePrivately(inUseFile(), `${name}\n`, { replace: true });
  const done = `Commands that name no cluster now use ${quote(name)}, at ${profile.nameserver ?? profile.zookeeper}.`;
  await print(json ? toJson(summaryOf(name, profile, true)) : done);
  warnIfOverridden(name);
}

function warnIfOverridden(inUse: string | undefined): void {
  if (defaultProfile() === inUse) return;
  const variable = ["CAIRN_PROFILE", "CAIRN_ZOOKEEPER", "CAIRN_NAMESERVER"].find((name) => process.env[name]);
  warn(`${variable} is set, and wins over "cairn profile use" until you unset it.`);
}
