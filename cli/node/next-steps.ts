// What `cairn init` prints.
import { join } from "node:path";
import { escapeControls } from "../../core/errors.js";
import { SERVER_DEFAULTS } from "../../core/server-defaults.js";
import { DEFAULT_PORTS } from "../../core/values/addresses.js";
import { count } from "../terminal/output.js";
import { CERTIFICATE_FILE, INSTALLED_IN, KEY_FILE, type Plan, UNIT_FILE } from "./host-files.js";
import { folderOf, type Host, inAddress, isLocal } from "./hosts.js";

export function afterPlanning(directory: string, plan: Plan): string {
  const { hosts, replicas } = plan;
  const first = inAddress(hosts[0]?.name ?? "");
  const profile = join(directory, "admin.profile");
  const stores = count(hosts.flatMap(({ disks }) => disks).length, "store");
  return paragraphs([
    `Planned ${count(hosts.length, "machine")} and ${stores} in ${word(directory)}, with ${count(replicas, "copy", "copies")} of each file, TLS, tokens and 7 days of history.`,
    limitsOf(plan),
    ...startingSteps(directory, plan, hosts),
    "Then, from here:",
    indented([
      `export CAIRN_PROFILE=${word(profile.includes("/") ? profile : `./${profile}`)}`,
      "cairn doctor",
      "echo hello | cairn put - /hello.txt",
      "cairn admin token create me --role read-write    # for a person or a program",
      "cairn admin key create backup --role read-write  # for an S3 client",
    ]),
    `The status page is at https://${first}:${DEFAULT_PORTS.nameserverHttp}/ and S3 at https://${first}:${DEFAULT_PORTS.gateway}, under the authority in ${word(join(directory, "authority", "ca.pem"))}.`,
    `Keep ${word(directory)} safe and private: it holds the cluster's secret, and you need it to add a machine.`,
  ]);
}

export function afterAdding(directory: string, plan: Plan, added: readonly Host[]): string {
  const wanted = Math.min(SERVER_DEFAULTS.replicas, plan.hosts.flatMap(({ disks }) => disks).length);
  return paragraphs([
    `Added ${added.map(({ name }) => name).join(", ")} to the plan in ${word(directory)}. The other machines need no change, and files move over by themselves.`,
    `If the cluster's secret has been replaced since it was planned, put the present one in the new folder's "secret" first.`,
    plan.ensemble.length === 1 &&
      `ZooKeeper still runs on ${plan.ensemble[0]} alone, so the cluster stops without that machine. "Growing a small cluster" in the manual's deployment page ends that.`,
    wanted > plan.replicas &&
      `The cluster began with ${count(plan.replicas, "copy", "copies")} of each file. For ${wanted}, add "replicas = ${wanted}" to every node.conf, above its first section.`,
    ...startingSteps(directory, plan, added),
  ]);
}

export function afterRenewing(directory: string): string {
  return paragraphs([
    `Each host's folder in ${word(directory)} has a new ${CERTIFICATE_FILE} and ${KEY_FILE}.`,
    'Copy the two to its machine, and there run "systemctl reload cairn", or send the node SIGHUP.',
  ]);
}

function limitsOf({ hosts, ensemble, replicas }: Plan): string | false {
  if (hosts.length === 1)
    return replicas === 1
      ? "With one disk there is one copy: if that disk fails, the files are lost. Keep a backup, or give it more disks."
      : "Every copy is on one machine. The files outlast a failed disk, but not the loss of the machine. Keep a backup.";
  const zooKeeper =
    ensemble.length > 0 ? `ZooKeeper runs on ${ensemble[0]} alone, so nothing is served without it. ` : "";
  return (
    hosts.length === 2 &&
    "Two machines cannot survive the loss of one and go on: the other cannot tell a dead partner from a cut cable.\n" +
      `${zooKeeper}Without either one, writes may stop.\nFiles get copies on both, so the runbook can recover from such a loss. To need no recovery, use three.`
  );
}

function startingSteps(directory: string, { ensemble }: Plan, hosts: readonly Host[]): (string | false)[] {
  const folders = hosts.map(({ name }) => word(join(directory, folderOf(name))));
  const runsZooKeeper = hosts.some(({ name }) => ensemble.includes(name));
  const needs = runsZooKeeper ? ' It needs ZooKeeper: "apt-get install zookeeper".' : "";
  if (hosts.every(isLocal))
    return [
      `Start each node in a terminal of its own.${needs}`,
      indented(folders.map((folder) => `cairn node ${folder}`)),
    ];
  return [
    "Copy each folder to its machine:",
    indented(hosts.map(({ name }, index) => `scp -rp ${folders[index]} ${word(`${inAddress(name)}:`)}`)),
    `There, with Cairn installed and the disks mounted, start its node.${needs}`,
    indented(hosts.map(({ name }) => `cairn node ${folderOf(name)}`)),
    `To start it at boot, move the folder into ${INSTALLED_IN}, give it and the disks to a user named cairn, and enable its ${UNIT_FILE}.`,
    `Clients need ports 7400 to 7490.${runsZooKeeper ? " Open ZooKeeper's 2181, 2888 and 3888 to the cluster's machines alone." : ""}`,
  ];
}

/** For a shell. */
function word(text: string): string {
  const safe = escapeControls(text.startsWith("-") ? `./${text}` : text);
  return /^[\w./:@+-]+$/.test(safe) ? safe : `'${safe.replaceAll("'", `'\\''`)}'`;
}

function indented(lines: readonly string[]): string {
  return lines.map((line) => `  ${line}`).join("\n");
}

function paragraphs(texts: readonly (string | false)[]): string {
  return `${texts.filter(Boolean).join("\n\n")}\n`;
}
