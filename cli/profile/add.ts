import type { Command } from "commander";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { Keyring } from "../../core/keyring.js";
import { MiB } from "../../core/limits.js";
import { parseConnectString } from "../../oracle/zookeeper/connect-string.js";
import { addressOf, tokenOf } from "../arguments/connect-options.js";
import type { ClientFlags } from "../arguments/flags.js";
import { readProfile } from "../arguments/profile-choice.js";
import { fileOfProfile, nameInUse } from "../arguments/profile-files.js";
import { addressList, certificatesIn, checkedToken, formatProfile, type Profile } from "../arguments/profile-format.js";
import { readSetting } from "../arguments/secrets.js";
import { print, toJson } from "../terminal/output.js";
import { writePrivately } from "./private-file.js";
import { summaryOf } from "./summary.js";

export interface AddFlags extends ClientFlags {
  from?: string;
  saveSecret?: boolean;
  force?: boolean;
}

export async function add(name: string, flags: AddFlags, command: Command): Promise<void> {
  const file = fileOfProfile(name);
  const base = flags.from === undefined ? {} : readProfile(flags.from);
  const profile: Profile = {
    ...checkedAddress(addressOf(command, base)),
    ...credentialOf(command, flags, base),
    timeoutMs: flags.timeout ?? base.timeoutMs,
    tls: flags.tlsCa === undefined ? (flags.tls ?? base.tls) : { ca: authorityIn(flags.tlsCa) },
  };
  const text = formatProfile(profile);
  if (Buffer.byteLength(text) >= MiB)
    throw new CairnError("invalid", "The profile would take 1 MiB or more; give --tls-ca fewer certificates.");
  if (!(await writePrivately(file, text, { replace: flags.force ?? false })))
    throw new CairnError("condition_failed", `There is a profile ${quote(name)} already; add --force to replace it.`);

  const summary = summaryOf(name, profile, nameInUse() === name);
  const holding = { secret: "the cluster's secret", token: "a token", none: "no credential" }[summary.credential];
  const next = summary.inUse ? "" : ` Choose it with --profile ${name}, or with "cairn profile use ${name}".`;
  const address = profile.nameserver ?? profile.zookeeper;
  await print(flags.json ? toJson(summary) : `Saved ${address} with ${holding} in ${quote(file)}.${next}`);
}

function checkedAddress({ nameserver, zookeeper }: Profile): Profile {
  if (zookeeper !== undefined && nameserver === undefined) {
    parseConnectString(zookeeper);
    return { zookeeper };
  }
  if (zookeeper !== undefined || nameserver === undefined)
    throw new CairnError("invalid", "A profile needs one address; give either --nameserver or --zookeeper.");
  try {
    return { nameserver: addressList(nameserver) };
  } catch (error) {
    throw new CairnError("invalid", `Cannot save the --nameserver ${quote(nameserver)}: ${messageOf(error)}`);
  }
}

/** A profile may be handed on, so a secret is saved only on request: it can act as a server, and sign any token. */
function credentialOf(command: Command, flags: AddFlags, base: Profile): Profile {
  const token = flags.saveSecret ? undefined : tokenOf(command);
  if (token !== undefined) return { token: checkedToken(token) };
  const { secretFile } = flags;
  const text = secretFile === undefined ? process.env.CAIRN_SECRET : readSetting("--secret-file", secretFile);
  if (text === undefined) {
    if (flags.saveSecret && base.secret === undefined)
      throw new CairnError("invalid", "--save-secret needs the secret; give --secret-file or set CAIRN_SECRET.");
    return { token: base.token, secret: base.secret };
  }
  const keyring = new Keyring(text, secretFile === undefined ? "CAIRN_SECRET" : quote(secretFile));
  return flags.saveSecret ? { secret: signingLine(text, keyring) } : { token: keyring.issue({ role: "admin" }) };
}

/** A keyring shows none of its secrets, so the one that signs is found by what it signs. */
function signingLine(text: string, keyring: Keyring): string | undefined {
  const signed = keyring.issue({ role: "admin" });
  const signs = (line: string): boolean => {
    try {
      return new Keyring(line, "the line").issue({ role: "admin" }) === signed;
    } catch {
      return false;
    }
  };
  return text
    .split(/[\r\n]/)
    .find(signs)
    ?.trim();
}

function authorityIn(file: string): string {
  const ca = certificatesIn(readSetting("--tls-ca", file), file);
  if (ca !== undefined) return ca;
  throw new CairnError("invalid", `There is no certificate in ${quote(file)}; give --tls-ca the authority's, in PEM.`);
}
