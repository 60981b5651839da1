import { readFile, realpath, stat } from "node:fs/promises";
import { createRequire } from "node:module";
import { hostname } from "node:os";
import { basename, dirname } from "node:path";
import { ignore } from "../../core/async.js";
import { Machine } from "../../proto/gen/cairn/v1/machine_pb.js";
import { IN_AN_OUTAGE_TOO } from "../../rpc/doorkeeper.js";
import type { Policy } from "../../rpc/guard.js";
import { routesOf } from "../../rpc/service.js";
import type { Route } from "../../rpc/transport.js";

export const MACHINE_POLICY: Policy<typeof Machine> = { describe: ["admin", IN_AN_OUTAGE_TOO] };

function ownRelease(): string {
  return (createRequire(import.meta.url)("cairnfs/package.json") as { version: string }).version;
}

/** `directory` is a store's. */
export function machineRoutes(directory: string | undefined): Route[] {
  return routesOf(Machine, {
    async describe() {
      const limit = /^Max open files +(\d+)/m.exec((await textOf("/proc/self/limits")) ?? "")?.[1];
      const disk = directory && (await diskOf(directory));
      return { release: ownRelease(), descriptorLimit: BigInt(limit ?? 0), disk, wallMs: BigInt(Date.now()) };
    },
  });
}

function textOf(file: string): Promise<string | void> {
  return readFile(file, "utf8").catch(ignore);
}

/** On Linux, partitions count as their disk, and containers as their machine. */
async function diskOf(directory: string): Promise<string> {
  const { dev } = await stat(directory, { bigint: true });
  const [major, minor] = [(dev >> 8n) & 0xfffn, (dev & 0xffn) | ((dev >> 12n) & 0xfff00n)];
  const device = await realpath(`/sys/dev/block/${major}:${minor}`).catch(ignore);
  const name = device ? basename((await textOf(`${device}/partition`)) ? dirname(device) : device) : dev;
  return `${(await textOf("/proc/sys/kernel/random/boot_id"))?.trim() ?? hostname()} ${name}`;
}
