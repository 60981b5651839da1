// The machines that are given to `cairn init`.
import { isIP } from "node:net";
import { posix } from "node:path";
import { bareHost } from "../../core/address.js";
import { CairnError, quote } from "../../core/errors.js";
import { isLoopback } from "../../servers/host/security.js";

const MOST_HOSTS = 256;
const MOST_DISKS = 64;
const LONGEST_DISK = 1000;
const DNS_NAME = /^(?=.{1,200}$)[a-z\d][\w-]{0,62}(\.[a-z\d][\w-]{0,62})*$/;
/** The plan has files of these names. */
const RESERVED = ["authority", "admin.profile", "ca"];

export interface Host {
  /** A DNS name in lower case, or an IP address without brackets. */
  readonly name: string;
  readonly disks: readonly string[];
}

export function parseHost(text: string): Host {
  const wrong = (problem: string): never => {
    throw new CairnError("invalid", `--host ${quote(text.slice(0, 300))} ${problem}.`);
  };
  const equals = text.indexOf("=");
  if (equals < 0) wrong("names no disk; write it as NAME=DISK[,DISK...], such as host1=/srv/cairn");
  const name = bareHost(text.slice(0, equals).trim().toLowerCase()).replace(/\.$/, "");
  if (isIP(name) === 0 && (!DNS_NAME.test(name) || /^[\d.]+$/.test(name)))
    wrong("does not begin with a DNS name or an IP address; write one with no user, scheme or port");
  if (/^[0.:]+$/.test(name) || name.includes("%")) wrong("is no address that other machines can dial");
  if (RESERVED.includes(name))
    wrong("has a name that the plan needs for itself; use the machine's full name or its address");

  const disks = text
    .slice(equals + 1)
    .split(",")
    .flatMap((disk) => disk.trim() || []);
  if (disks.length === 0 || disks.length > MOST_DISKS) wrong(`must name from 1 to ${MOST_DISKS} disks`);
  for (const disk of disks) {
    if (/^[^/]+=/.test(disk)) wrong("names several hosts; give --host once for each");
    if (!disk.startsWith("/"))
      wrong(`has the disk ${quote(disk.slice(0, 100))}; write its full path on that machine, beginning with "/"`);
    if (disk.length > LONGEST_DISK || /[\ufffd\p{Cc}]/u.test(disk))
      wrong(`has a disk that is not plain text of up to ${LONGEST_DISK} characters`);
    if (/^\/(dev\/(?!shm\/)|[/.]*$)/.test(disk))
      wrong(`has the disk ${quote(disk)}; name a folder where the disk is mounted, such as /srv/cairn`);
  }
  return { name, disks: disks.map((disk) => posix.normalize(disk).replace(/\/$/, "")) };
}

/** All the hosts of a plan, together. */
export function validateHosts(hosts: readonly Host[]): void {
  const refuse = (message: string): never => {
    throw new CairnError("invalid", message);
  };
  if (hosts.length > MOST_HOSTS) refuse(`A plan has at most ${MOST_HOSTS} hosts.`);
  const twice = hosts.find(
    ({ name }, index) => hosts.findIndex((other) => folderOf(other.name) === folderOf(name)) < index,
  );
  if (twice) refuse(`The host ${twice.name} is given twice; give it once, with commas between its disks.`);
  const local = hosts.filter(isLocal);
  if (local.length > 0 && local.length < hosts.length)
    refuse(`Other machines cannot reach ${local[0]?.name}; give that host a name or an address that they can.`);
  // Hosts on loopback share a machine.
  for (const disks of local.length > 0 ? [hosts.flatMap((host) => host.disks)] : hosts.map((host) => host.disks))
    for (const [index, disk] of disks.entries()) {
      const around = disks.find((other, at) => at !== index && `${disk}/`.startsWith(`${other}/`));
      if (around) refuse(`Two stores of one machine would be in ${quote(around)}; give each a folder of its own.`);
    }
}

export function isLocal({ name }: Host): boolean {
  return isLoopback(`${inAddress(name)}:1`);
}

/** As it stands before a port. */
export function inAddress(name: string): string {
  return isIP(name) === 6 ? `[${name}]` : name;
}

/** scp would take a colon for the end of a host. */
export function folderOf(name: string): string {
  return name.replaceAll(":", "_");
}
