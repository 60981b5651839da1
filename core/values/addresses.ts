// Addresses as people write them. Those that servers send each other are always HOST:PORT, for ../address.ts.
import { parseAddress } from "../address.js";
import { quote } from "../errors.js";
import { refuse, splitList } from "./text.js";

export const DEFAULT_PORTS = {
  zookeeper: 2181,
  nameserver: 7400,
  store: 7401,
  gateway: 7490,
  nameserverHttp: 7480,
  storeHttp: 7481,
  gatewayHttp: 7491,
} as const;

const LONGEST_ADDRESS = 300;
const MOST_ADDRESSES = 1024;
const PLAIN_SCHEME = /^(cairn|grpc|http|tcp|zk|zookeeper):\/\//i;

/** Gives HOST:PORT. */
export function completeAddress(text: string, defaultPort: number): string {
  const written = text.trim();
  if (written.length > LONGEST_ADDRESS) refuse(`Write an address in at most ${LONGEST_ADDRESS} characters.`);
  // Before any message quotes it, since it may hold a password.
  if (written.includes("@")) refuse("An address takes no user or password; write it as HOST:PORT.");
  const wrong = (problem: string): never => refuse(`${quote(written)} ${problem}.`);
  // To drop such a scheme would send in the clear what was meant to be encrypted.
  if (/^(https|grpcs|tls|ssl):\/\//i.test(written))
    wrong("asks for TLS, which only the TLS options turn on; write it as HOST:PORT");
  const bare = written.replace(PLAIN_SCHEME, "").replace(/[/,]+$/, "");
  const [, onlyPort] = /^:?(\d{1,5})$/.exec(bare) ?? [];
  if (onlyPort !== undefined)
    wrong(`could mean this machine or every interface; write it as HOST:PORT, such as 127.0.0.1:${onlyPort}`);
  if (/^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(bare) && !/^::1?$/.test(bare))
    wrong("could end in a port or in part of an IPv6 address; write it as [HOST] or [HOST]:PORT");
  const host = bare.startsWith("::") ? `[${bare}]` : bare;
  const address = /:\d+$/.test(host) ? host : `${host}:${defaultPort}`;
  try {
    parseAddress(address);
    return address;
  } catch {
    return wrong("is not an address; write it as HOST or HOST:PORT, with a port of at most 65535");
  }
}

export function completeAddresses(text: string, defaultPort: number): string[] {
  const items = splitList(text);
  if (items.length === 0 || items.length > MOST_ADDRESSES)
    refuse(`Write from 1 to ${MOST_ADDRESSES} addresses, as HOST or HOST:PORT, with commas between them.`);
  return items.map((item) => completeAddress(item, defaultPort));
}
