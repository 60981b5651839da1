import { type Address, parseAddress } from "../../core/address.js";
import { CairnError, quote } from "../../core/errors.js";
import { completeAddresses, DEFAULT_PORTS } from "../../core/values/addresses.js";

export interface ConnectString {
  readonly hosts: readonly Address[];
  /** Empty, or a path with no slash at its end. */
  readonly chroot: string;
}

/** The characters that a ZooKeeper server refuses in a path. */
const FORBIDDEN_IN_PATH = /[\p{Cc}\u{d800}-\u{f8ff}\u{fff0}-\u{10ffff}]/u;

export function parseConnectString(text: string): ConnectString {
  const malformed = (problem: string): CairnError =>
    new CairnError(
      "invalid",
      `The ZooKeeper connect string ${quote(text)} ${problem}; write it as HOST:PORT[,HOST:PORT...][/CHROOT].`,
    );
  // The first slash that is not a scheme's.
  const chrootStart = /(?<!:\/)(?!(?<=:)\/\/)\//.exec(text)?.index ?? text.length;
  const hosts = completeAddresses(text.slice(0, chrootStart), DEFAULT_PORTS.zookeeper).map(parseAddress);
  if (hosts.some(({ port }) => port === 0)) throw malformed("has port 0, which cannot be dialled");
  const path = text.slice(chrootStart);
  const chroot = path === "/" ? "" : path;
  const problem = problemWithChroot(chroot);
  if (problem) throw malformed(`has a chroot ${problem}`);
  return { hosts, chroot };
}

function problemWithChroot(chroot: string): string | undefined {
  const names = chroot.split("/").slice(1);
  if (names.includes("")) return "with a doubled or trailing slash";
  if (names.includes(".") || names.includes("..")) return 'with "." or ".." in it';
  if (names[0] === "zookeeper") return "under /zookeeper, which ZooKeeper keeps for itself";
  if (FORBIDDEN_IN_PATH.test(chroot)) return "with a character that ZooKeeper does not allow";
  return undefined;
}
