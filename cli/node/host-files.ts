// The files that `cairn init` writes for one host.
import { isIP } from "node:net";
import { DEFAULT_PORTS as PORTS } from "../../core/values/addresses.js";
import { zoneOfMachine } from "../../core/zone.js";
import { formatSetting } from "../arguments/setting-lines.js";
import { CONFIG_FILE, FIRST_KEEP } from "./config.js";
import { folderOf, type Host, inAddress, isLocal } from "./hosts.js";

export const INSTALLED_IN = "/var/lib/cairn";
export const [CERTIFICATE_FILE, KEY_FILE, UNIT_FILE] = ["host.pem", "host.key", "cairn.service"];
/** Each standby holds the whole namespace, and is fed by every store. */
export const MOST_NAMESERVERS = 5;

export interface Plan {
  readonly hosts: readonly Host[];
  /** The connect string. */
  readonly zookeeper: string;
  /** The names of the hosts that run ZooKeeper. */
  readonly ensemble: readonly string[];
  readonly replicas: number;
}

/** By name. A `founder` is there at the cluster's start. */
export function filesFor(plan: Plan, host: Host, founder: boolean): Record<string, string> {
  const files = { [CONFIG_FILE]: configFor(plan, host, founder), [UNIT_FILE]: unitFor(host) };
  return plan.ensemble.includes(host.name) ? { ...files, "zoo.cfg": zooKeeperSettingsFor(plan, host) } : files;
}

export function hasNameServer({ hosts }: Plan, host: Host): boolean {
  return hosts.indexOf(host) < MOST_NAMESERVERS;
}

/** A name may resolve to 127.0.1.1 on its own machine, so a host that has one listens everywhere. */
function listensOn(host: Host): string | undefined {
  return isIP(host.name) !== 0 || isLocal(host) ? host.name : undefined;
}

function configFor(plan: Plan, host: Host, founder: boolean): string {
  const at = (port: number): string => `${inAddress(listensOn(host) ?? "0.0.0.0")}:${port}`;
  const lines = (settings: Record<string, string>): string[] =>
    Object.entries(settings).map(([key, value]) => formatSetting(key, value));
  const stores = host.disks.map((dir, index) => {
    // The ports after the ninth would be the gateway's.
    const http = PORTS.storeHttp + index + (PORTS.storeHttp + index >= PORTS.gateway ? 10 : 0);
    return ["[filestore]", ...lines({ dir, listen: at(PORTS.store + index), http: at(http) })];
  });
  const paragraphs = [
    [
      `# What "cairn node" runs on ${host.name}. Each section is a server, and each line is one of its flags, as in`,
      '# "cairn filestore --help". The lines above the first section are for every server that has the flag.',
      "# Files are looked for in this folder. Restart the node after a change.",
    ],
    [
      ...lines({ zookeeper: plan.zookeeper, advertise: inAddress(host.name), zone: zoneOfMachine(host.name) }),
      ...lines({ "secret-file": "secret", "tls-ca": "ca.pem", "tls-cert": CERTIFICATE_FILE, "tls-key": KEY_FILE }),
      "# audit-log = audit.log",
    ],
    founder && ['# Set at the first start. Change it afterwards with "cairn folder / --keep".', `${FIRST_KEEP} = 7d`],
    plan.ensemble.includes(host.name) && ["[zookeeper]", "config = zoo.cfg"],
    hasNameServer(plan, host) && [
      "[nameserver]",
      ...lines({
        listen: at(PORTS.nameserver),
        http: at(PORTS.nameserverHttp),
        "default-replicas": String(plan.replicas),
      }),
    ],
    ...stores,
    [
      "[gateway]",
      ...lines({
        listen: at(PORTS.gateway),
        http: at(PORTS.gatewayHttp),
        ...(isIP(host.name) === 0 && { domain: host.name }),
      }),
    ],
  ];
  return `${paragraphs.flatMap((paragraph) => (paragraph ? paragraph.join("\n") : [])).join("\n\n")}\n`;
}

function zooKeeperSettingsFor({ ensemble }: Plan, host: Host): string {
  const address = listensOn(host);
  const peers = ensemble.map((name, index) => `server.${index + 1}=${inAddress(name)}:2888:3888`);
  const lines = [
    "# Do not lower minSessionTimeout: the lease of Cairn's leader relies on it.",
    ...["tickTime=2000", "initLimit=10", "syncLimit=5", "dataDir=state/zookeeper", `clientPort=${PORTS.zookeeper}`],
    address === undefined ? "quorumListenOnAllIPs=true" : `clientPortAddress=${address}`,
    ...["maxClientCnxns=1000", "admin.enableServer=false", "autopurge.purgeInterval=1"],
    ...(peers.length > 1
      ? ["# Which of the servers below this one is.", `myid=${ensemble.indexOf(host.name) + 1}`, ...peers]
      : []),
  ];
  return `${lines.join("\n")}\n`;
}

function unitFor({ name }: Host): string {
  return `[Unit]
Description=Cairn on ${name}
Wants=network-online.target
After=network-online.target

[Service]
Type=exec
User=cairn
ExecStart=/usr/bin/env cairn node ${INSTALLED_IN}/${folderOf(name)}
ExecReload=/bin/kill -HUP $MAINPID
Restart=on-failure
RestartSec=5
# Only the node gets SIGTERM, and it stops its servers in order.
KillMode=mixed
TimeoutStopSec=5min
LimitNOFILE=65536
UMask=0077

CapabilityBoundingSet=
NoNewPrivileges=yes
PrivateDevices=yes
ProtectSystem=full

[Install]
WantedBy=multi-user.target
`;
}
