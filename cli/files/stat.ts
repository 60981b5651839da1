import type { Command } from "commander";
import type { PastOptions } from "../../client/types/types.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { print, showPath, showSize, showTime, table, toJson } from "../terminal/output.js";
import { explainingFolder, otherGlobHint, warnIfStale, withHint } from "./explain.js";
import { eachOperand } from "./operands.js";
import { pastOptionsOf, refusePastOfMany } from "./past.js";

interface StatFlags extends ClientFlags, PastOptions {
  stale?: boolean;
}

export async function stat(targets: string[], flags: StatFlags, command: Command): Promise<void> {
  const paths = targets.map(clusterPath);
  refusePastOfMany(flags, paths);
  await withConnection(command, (connection) => eachOperand(paths, (path) => show(connection, path, flags)));
}

async function show(connection: Connection, path: string, flags: StatFlags): Promise<void> {
  const { stale } = flags;
  const { cairn, signal } = connection;
  const info = await explainingFolder(
    connection,
    path,
    cairn.stat(path, { signal, stale, ...pastOptionsOf(flags) }),
    "try list or du",
    stale,
  ).catch(withHint(otherGlobHint(path)));
  if (!stale) warnIfStale(info);
  const rows = [
    ["path", showPath(info.path)],
    ["size", info.size < 1024 ? showSize(info.size) : `${showSize(info.size)} (${info.size} bytes)`],
    ["modified", showTime(info.modified)],
    ...(info.executable ? [["executable", "yes"]] : []),
    ...(info.contentType === undefined ? [] : [["content-type", info.contentType]]),
    ...Object.entries(info.metadata).map(([name, value]) => ["meta", `${name}=${value}`]),
    ["revision", info.revision],
    ["version", info.version],
    ["crc32", info.checksum.toString(16).padStart(8, "0")],
    ["replicas", info.replicas.join(", ")],
    ...(info.stale ? [["stale", "yes"]] : []),
  ];
  await print(flags.json ? toJson(info) : table(rows));
}
