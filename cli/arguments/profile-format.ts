// The text of a profile: "key = value" lines, and then the authority's certificates in PEM.
// No message quotes a line, since it may hold a credential.
import { X509Certificate } from "node:crypto";
import { CairnError, quote } from "../../core/errors.js";
import { Keyring } from "../../core/keyring.js";
import { completeAddresses, DEFAULT_PORTS } from "../../core/values/addresses.js";
import { durationText } from "../../core/values/duration.js";
import { parseSwitch } from "../../core/values/switch.js";
import { formatSetting, readLines, splitSetting } from "./setting-lines.js";
import * as values from "./values.js";

/** How to reach a cluster. It has at most one kind of address, and at most one credential. */
export interface Profile {
  nameserver?: string;
  zookeeper?: string;
  timeoutMs?: number;
  token?: string;
  secret?: string;
  tls?: boolean | { ca: string };
}

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[\sA-Za-z\d+/=]*-----END CERTIFICATE-----/g;

const READERS = new Map<string, (value: string) => Profile>([
  ["nameserver", (value) => ({ nameserver: addressList(value) })],
  ["zookeeper", (value) => ({ zookeeper: value })],
  ["timeout", (value) => ({ timeoutMs: values.duration(value) })],
  ["token", (value) => ({ token: checkedToken(value) })],
  ["secret", (value) => (new Keyring(value, "the profile"), { secret: value })],
  ["tls", (value) => ({ tls: yesOrNo(value) })],
]);

export function formatProfile({ nameserver, zookeeper, timeoutMs, token, secret, tls }: Profile): string {
  const timeout = timeoutMs === undefined ? undefined : durationText(timeoutMs);
  const lines = Object.entries({ nameserver, zookeeper, timeout, token, secret, tls: tls ? "yes" : undefined }).flatMap(
    ([key, value]) => (value === undefined ? [] : `${formatSetting(key, value)}\n`),
  );
  return lines.join("") + (typeof tls === "object" ? `\n${tls.ca}` : "");
}

/** `source` is the file's name. */
export function parseProfile(text: string, source: string): Profile {
  // Comments go first, so that a certificate that is commented out is not trusted.
  const whole = text.replace(/\r\n?/g, "\n").replace(/^[^\S\n]*#.*/gm, "");
  const profile: Profile = {};
  const seen = new Set<string>();
  // A certificate leaves its line breaks behind, so that the lines keep their numbers.
  const lines = whole.replace(CERTIFICATE, (block) => block.replace(/.+/g, "")).split("\n");
  readLines(lines, `the profile ${quote(source)}`, (line) => Object.assign(profile, readLine(line, seen)));
  const ca = certificatesIn(whole, source);
  const flaw = flawOf(profile, ca);
  if (flaw) throw new CairnError("invalid", `The profile ${quote(source)} ${flaw}.`);
  return ca === undefined ? profile : { ...profile, tls: { ca } };
}

/** The certificates in a text and nothing else, such as a private key beside them. Undefined if there are none. */
export function certificatesIn(text: string, source: string): string | undefined {
  try {
    return text
      .match(CERTIFICATE)
      ?.map((block) => new X509Certificate(Buffer.from(block.replace(/-----[A-Z ]+-----/g, ""), "base64")).toString())
      .join("");
  } catch {
    throw new CairnError("invalid", `A certificate in ${quote(source)} is damaged; copy it again, whole.`);
  }
}

export function addressList(text: string): string {
  return completeAddresses(text, DEFAULT_PORTS.nameserver).join(",");
}

export function checkedToken(token: string): string {
  if (/^cairn\d+\.[\w.-]+$/.test(token)) return token;
  throw new CairnError("invalid", 'The token is not one that "cairn admin token" prints; copy it again, whole.');
}

function readLine(line: string, seen: Set<string>): Profile {
  if (/-----(BEGIN|END) /.test(line)) throw new Error("only whole certificates in PEM belong in a profile.");
  const { key: written, value } = splitSetting(line);
  const key = written.toLowerCase();
  const read = READERS.get(key);
  if (!read) throw new Error(`${quote(written)} is no key; use ${[...READERS.keys()].join(", ")}.`);
  if (seen.has(key)) throw new Error(`${quote(key)} is set twice; keep one.`);
  seen.add(key);
  if (value === "") throw new Error(`${quote(key)} has no value; give one, or remove the line.`);
  return read(value);
}

function yesOrNo(text: string): boolean {
  const isOn = parseSwitch(text);
  if (isOn !== undefined) return isOn;
  throw new Error("write yes or no.");
}

function flawOf({ nameserver, zookeeper, token, secret, tls }: Profile, ca: string | undefined): string | undefined {
  if (!nameserver && !zookeeper) return 'has no address; add a line such as "nameserver = HOST:PORT"';
  if (nameserver && zookeeper) return "has both nameserver and zookeeper; keep one";
  if (token && secret) return "has both a token and a secret; keep one";
  if (tls === false && ca) return "turns TLS off but holds a certificate; remove one of the two";
  return undefined;
}
