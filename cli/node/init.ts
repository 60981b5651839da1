import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, rm } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { CairnError, messageOf, quote, systemCode } from "../../core/errors.js";
import { SERVER_DEFAULTS } from "../../core/server-defaults.js";
import { DEFAULT_PORTS } from "../../core/values/addresses.js";
import { makeDirectoryDurably, syncDirectory, writeFileDurably } from "../../disk/durable.js";
import { parseConnectString } from "../../oracle/zookeeper/connect-string.js";
import { formatProfile } from "../arguments/profile-format.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { write } from "../terminal/output.js";
import { CERTIFICATE_FILE, filesFor, hasNameServer, KEY_FILE, type Plan } from "./host-files.js";
import { folderOf, type Host, inAddress, parseHost, validateHosts } from "./hosts.js";
import { afterAdding, afterPlanning, afterRenewing } from "./next-steps.js";
import { findOnPath } from "./programs.js";

/** What it takes to add a host. It is copied to none. */
const AUTHORITY = "authority";
const PLAN_FILE = join(AUTHORITY, "plan.json");
const ENSEMBLE_SIZE = 3;

interface InitFlags {
  host?: string[];
  zookeeper?: string;
  renew?: boolean;
}

export async function init(directory: string, flags: InitFlags): Promise<void> {
  if (directory === "") throw new CairnError("invalid", "The folder's name is empty; name one for the plan.");
  const hosts = (flags.host ?? []).map(parseHost);
  const zookeeper = flags.zookeeper === undefined ? undefined : withChroot(flags.zookeeper);
  if (hosts.length === 0 && !flags.renew)
    throw new CairnError(
      "invalid",
      "Name each machine with --host NAME=DISK[,DISK...], such as --host host1=/srv/cairn.",
    );
  if (!findOnPath("openssl"))
    throw new CairnError(
      "invalid",
      'The certificates are made with openssl; install it, as with "apt-get install openssl".',
    );
  const draft = new Draft(directory, untilInterrupted());
  try {
    const earlier = await readPlan(directory);
    if (flags.renew && (!earlier || hosts.length > 0 || zookeeper))
      throw new CairnError("invalid", "--renew takes the folder of an earlier plan, and no other flag.");
    if (earlier && zookeeper !== undefined && zookeeper !== earlier.zookeeper)
      throw new CairnError(
        "invalid",
        `The plan in ${quote(directory)} uses the ZooKeeper at ${earlier.zookeeper}; leave out --zookeeper.`,
      );
    const planning = !earlier
      ? begin(draft, hosts, zookeeper)
      : flags.renew
        ? renew(draft, earlier)
        : extend(draft, earlier, hosts);
    await write(await planning);
  } catch (error) {
    await draft.discard();
    draft.signal.throwIfAborted();
    if (error instanceof CairnError) throw error;
    throw new CairnError("invalid", `Cannot write the plan in ${quote(directory)}: ${messageOf(error).trim()}`, {
      cause: error,
    });
  }
}

async function begin(draft: Draft, hosts: readonly Host[], zookeeper: string | undefined): Promise<string> {
  validateHosts(hosts);
  // Two would be less safe than one, since either's loss would stop both.
  const ensemble = zookeeper
    ? []
    : hosts.slice(0, hosts.length < ENSEMBLE_SIZE ? 1 : ENSEMBLE_SIZE).map(({ name }) => name);
  const plan: Plan = {
    hosts,
    ensemble,
    zookeeper: zookeeper ?? `${ensemble.map((name) => `${inAddress(name)}:${DEFAULT_PORTS.zookeeper}`).join()}/cairn`,
    replicas: Math.min(SERVER_DEFAULTS.replicas, hosts.flatMap(({ disks }) => disks).length),
  };
  await makeDirectoryDurably(draft.directory);
  if ((await readdir(draft.directory)).length > 0)
    throw new CairnError(
      "invalid",
      `${quote(draft.directory)} holds other files and no plan; name a new or empty folder.`,
    );
  await draft.makeFolder(AUTHORITY);
  const secret = randomBytes(32).toString("hex");
  await draft.write(join(AUTHORITY, "secret"), `${secret}\n`);
  for (const host of hosts) await writeHost(draft, plan, host, true);

  const nameserver = hosts.flatMap((host) =>
    hasNameServer(plan, host) ? `${inAddress(host.name)}:${DEFAULT_PORTS.nameserver}` : [],
  );
  const tls = { ca: await draft.read(join(AUTHORITY, "ca.pem")) };
  draft.claim("admin.profile");
  await draft.write("admin.profile", formatProfile({ nameserver: nameserver.join(), secret, tls }));
  await savePlan(draft, plan);
  return afterPlanning(draft.directory, plan);
}

/** A host that the plan has may be named again, as when the first command is repeated with one more. */
async function extend(draft: Draft, earlier: Plan, given: readonly Host[]): Promise<string> {
  const knownAs = ({ name }: Host): Host | undefined => earlier.hosts.find((host) => host.name === name);
  const added = given.filter((host) => !knownAs(host));
  const changed = given.find((host) => knownAs(host) && knownAs(host)?.disks.join() !== host.disks.join());
  if (changed || added.length === 0)
    throw new CairnError(
      "invalid",
      `The plan in ${quote(draft.directory)} has ${(changed ?? given[0])?.name} already, and is never overwritten; ` +
        (changed ? "to change its disks, edit node.conf on that machine." : "name a new host, or another folder."),
    );
  const plan = { ...earlier, hosts: [...earlier.hosts, ...added] };
  validateHosts(plan.hosts);
  for (const host of added) await writeHost(draft, plan, host, false);
  await savePlan(draft, plan);
  return afterAdding(draft.directory, plan, added);
}

async function renew(draft: Draft, plan: Plan): Promise<string> {
  for (const host of plan.hosts) {
    // The folder may have been moved to its machine.
    await mkdir(join(draft.directory, folderOf(host.name)), { recursive: true, mode: 0o700 });
    await certify(draft, host);
  }
  return afterRenewing(draft.directory);
}

async function writeHost(draft: Draft, plan: Plan, host: Host, founder: boolean): Promise<void> {
  const folder = folderOf(host.name);
  await draft.makeFolder(folder);
  await certify(draft, host);
  for (const name of ["secret", "ca.pem"])
    await draft.write(join(folder, name), await draft.read(join(AUTHORITY, name)));
  for (const [name, text] of Object.entries(filesFor(plan, host, founder))) await draft.write(join(folder, name), text);
}

async function certify(draft: Draft, { name }: Host): Promise<void> {
  const root = dirname(createRequire(import.meta.url).resolve("cairnfs/package.json"));
  // The script would make another authority, which no machine trusts.
  if (existsSync(join(draft.directory, PLAN_FILE))) await draft.read(join(AUTHORITY, "ca.pem"));
  await promisify(execFile)("sh", [
    join(root, "deploy", "make-certificates.sh"),
    join(draft.directory, AUTHORITY),
    name,
  ]);
  for (const [extension, file] of Object.entries({ key: KEY_FILE, pem: CERTIFICATE_FILE })) {
    const made = join(AUTHORITY, `${name}.${extension}`);
    await draft.write(join(folderOf(name), file), await draft.read(made));
    await rm(join(draft.directory, made));
  }
}

/** Last, so that a folder has a plan only once all of it is there. */
async function savePlan(draft: Draft, plan: Plan): Promise<void> {
  await syncDirectory(draft.directory);
  await draft.write(PLAN_FILE, `${JSON.stringify(plan, undefined, 2)}\n`);
  draft.keep();
}

async function readPlan(directory: string): Promise<Plan | undefined> {
  const file = join(directory, PLAN_FILE);
  if (!existsSync(file)) return undefined;
  try {
    const plan = JSON.parse(await readFile(file, "utf8")) as Plan;
    parseConnectString(plan.zookeeper);
    return {
      ...plan,
      ensemble: [...plan.ensemble],
      hosts: plan.hosts.map(({ name, disks }) => parseHost(`${name}=${disks.join()}`)),
    };
  } catch (cause) {
    throw new CairnError("invalid", `Cannot read the plan ${quote(file)}: ${messageOf(cause)}`, { cause });
  }
}

/** A cluster with a secret needs a chroot. */
function withChroot(text: string): string {
  const { hosts, chroot } = parseConnectString(text);
  return hosts.map(({ host, port }) => `${host}:${port}`).join() + (chroot || "/cairn");
}

/** What one run adds to a plan's folder, so that a failure or Ctrl-C can take it away again. */
class Draft {
  private readonly added: string[] = [];

  constructor(
    readonly directory: string,
    readonly signal: AbortSignal,
  ) {}

  async makeFolder(name: string): Promise<void> {
    const path = join(this.directory, name);
    await mkdir(path, { mode: 0o700 }).catch((error: unknown) => {
      if (systemCode(error) !== "EEXIST") throw error;
      throw new CairnError("invalid", `${quote(path)} exists, and is never overwritten; move it away.`);
    });
    this.claim(name);
  }

  claim(name: string): void {
    this.added.push(name);
  }

  read(name: string): Promise<string> {
    return readFile(join(this.directory, name), "utf8");
  }

  write(name: string, text: string): Promise<void> {
    this.signal.throwIfAborted();
    return writeFileDurably(join(this.directory, name), text, 0o600);
  }

  keep(): void {
    this.added.length = 0;
  }

  async discard(): Promise<void> {
    for (const name of this.added) await rm(join(this.directory, name), { recursive: true, force: true });
  }
}
