// Lays the flags and the environment over a profile.
import type { Command } from "commander";
import type { ConnectOptions } from "../../client/types/types.js";
import type { Role } from "../../core/access.js";
import { CairnError } from "../../core/errors.js";
import { Keyring } from "../../core/keyring.js";
import { warn } from "../terminal/output.js";
import type { ClientFlags } from "./flags.js";
import { profileOf } from "./profile-choice.js";
import { readSavedProfile } from "./profile-files.js";
import type { Profile } from "./profile-format.js";
import { givenToken, keyringOf, readSetting } from "./secrets.js";

type Address = Pick<Profile, "nameserver" | "zookeeper">;

/** A caller with the secret and no token issues itself one for `role`. */
export function resolveConnectOptions(command: Command, role: Role): ConnectOptions {
  const flags = command.opts<ClientFlags>();
  const options = connectOptionsWith(command, role, tokenOf(command) ?? keyringOnce(command)?.issue({ role }));
  return flags.tlsCa === undefined ? options : { ...options, tls: { ca: readSetting("--tls-ca", flags.tlsCa) } };
}

/** Reads no file but the profile. `ownToken` is that of the flags or the environment. */
export function connectOptionsWith(command: Command, role: Role, ownToken: string | undefined): ConnectOptions {
  const flags = command.opts<ClientFlags>();
  const profile = profileOf(command);
  const address = addressOf(command, profile);
  const typed = (["nameserver", "zookeeper"] as const).find((name) => isTyped(command, name));
  const lendsCredential = ownToken === undefined && (profile.token ?? profile.secret) !== undefined;
  // Whoever types an address may have forgotten the variable.
  if (typed && lendsCredential && !isTyped(command, "profile") && address[typed] !== profile[typed])
    warn(`Sending the credential of CAIRN_PROFILE to ${address[typed]}; --profile none would withhold it.`);
  return {
    ...address,
    timeoutMs: flags.timeout ?? profile.timeoutMs,
    token: ownToken ?? profile.token ?? keyringIn(profile)?.issue({ role }),
    tls: flags.tls ?? profile.tls,
  };
}

/** For PROFILE:/path. The flags and the environment are another cluster's, so only their timeout applies. */
export function resolveProfileAlone(command: Command, role: Role, name: string): ConnectOptions {
  const profile = readSavedProfile(name);
  const { nameserver, zookeeper, tls } = profile;
  const timeoutMs = command.opts<ClientFlags>().timeout ?? profile.timeoutMs;
  return { nameserver, zookeeper, tls, timeoutMs, token: profile.token ?? keyringIn(profile)?.issue({ role }) };
}

export function resolveKeyring(command: Command): Keyring | undefined {
  return keyringOnce(command) ?? keyringIn(profileOf(command));
}

/** Each command reads its secret once, since the file may be a pipe. */
const keyrings = new WeakMap<Command, Keyring | undefined>();

function keyringOnce(command: Command): Keyring | undefined {
  if (!keyrings.has(command)) keyrings.set(command, keyringOf(command.opts<ClientFlags>()));
  return keyrings.get(command);
}

function keyringIn({ secret }: Profile): Keyring | undefined {
  return secret === undefined ? undefined : new Keyring(secret, "the profile");
}

/** Of --zookeeper and --nameserver, one on the command line wins over the other in the environment. */
export function addressOf(command: Command, profile: Profile): Address {
  const { zookeeper, nameserver } = command.opts<ClientFlags>();
  if (isTyped(command, "zookeeper") || isTyped(command, "nameserver"))
    return {
      zookeeper: isTyped(command, "zookeeper") ? zookeeper : undefined,
      nameserver: isTyped(command, "nameserver") ? nameserver : undefined,
    };
  const saved = profile.zookeeper ?? profile.nameserver;
  const fromEnvironment = zookeeper || nameserver;
  if (!fromEnvironment) return { zookeeper: profile.zookeeper, nameserver: profile.nameserver };
  // Whoever names a profile and has forgotten the variable is about to act on the wrong cluster.
  if (saved !== undefined && saved !== fromEnvironment)
    warn(
      `Using ${fromEnvironment} from CAIRN_${zookeeper ? "ZOOKEEPER" : "NAMESERVER"}, and not the profile's ${saved}.`,
    );
  return zookeeper ? { zookeeper } : { nameserver };
}

/** For the commands that would do harm on the wrong cluster before anyone has read a warning. */
export function refuseOverriddenProfile(command: Command): void {
  if (!isTyped(command, "profile") || isTyped(command, "zookeeper") || isTyped(command, "nameserver")) return;
  const { zookeeper, nameserver } = command.opts<ClientFlags>();
  const profile = profileOf(command);
  const [saved, fromEnvironment] = [profile.zookeeper ?? profile.nameserver, zookeeper || nameserver];
  if (saved === undefined || !fromEnvironment || saved === fromEnvironment) return;
  const variable = `CAIRN_${zookeeper ? "ZOOKEEPER" : "NAMESERVER"}`;
  throw new CairnError(
    "invalid",
    `--profile names ${saved}, but ${variable} names ${fromEnvironment}; unset it, or leave --profile out.`,
  );
}

/** The token from the flags or the environment, unless a secret on the command line wins over it. */
export function tokenOf(command: Command): string | undefined {
  return isTyped(command, "secretFile") ? undefined : givenToken(command.opts<ClientFlags>());
}

function isTyped(command: Command, name: string): boolean {
  return command.getOptionValueSource(name) === "cli";
}
