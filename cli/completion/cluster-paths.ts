import { homedir } from "node:os";
import { openContext } from "../../client/connect.js";
import { Operation } from "../../client/connection/operation.js";
import { listEntries } from "../../client/files/list.js";
import { abortable, ignore } from "../../core/async.js";
import { escapeGlob } from "../../core/path.js";
import { connectOptionsOf } from "../arguments/flags.js";
import { hasScheme } from "../arguments/paths.js";
import type { CommandLine } from "./command-line.js";

/** The shell takes no key while it waits. */
const TIMEOUT_MS = 1500;
const MOST_PATHS = 500;

/**
 * The files and folders of one folder that begin with `typed`, each written the way that `typed` is. With a `profile`,
 * it is PROFILE:/path.
 */
export async function clusterPaths(line: CommandLine, typed: string, profile?: string): Promise<string[]> {
  const isPattern = line.command.name() === "list" || [...line.flags.keys()].some(({ long }) => long === "--glob");
  const written = profile !== undefined || hasScheme(typed) ? typed.slice(typed.indexOf(":") + 1) : typed;
  const prefix = (isPattern ? written.replace(/\\(.)/gs, "$1") : written).replace(/^\/?/, "/");
  const start = written === "" ? `${typed}/` : typed;

  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const paths = await abortable(pathsFrom(line, profile, prefix, signal), signal);
  const candidates = paths
    .slice(0, MOST_PATHS)
    .filter((path) => path.startsWith(prefix) && !(path === prefix && path.endsWith("/")))
    .map((path) => path.slice(prefix.length))
    .map((rest) => start + (isPattern ? escapeGlob(rest) : rest));
  // The shell types what all candidates share, and those that were left out may not share it.
  return paths.length > MOST_PATHS ? [start, ...candidates] : candidates;
}

async function pathsFrom(
  line: CommandLine,
  profile: string | undefined,
  prefix: string,
  signal: AbortSignal,
): Promise<string[]> {
  applyFlags(line);
  const options = await connectOptionsOf(line.command, "admin", profile);
  const { context, close } = await openContext({ ...options, timeoutMs: TIMEOUT_MS, signal, startsNoPrograms: true });
  try {
    return await Operation.run(context, signal, async (operation) => {
      const paths: string[] = [];
      const query = { prefix, delimiter: "/", partial: true, limit: MOST_PATHS + 1 };
      for await (const { entry } of listEntries(operation, query)) paths.push(entry?.path ?? "");
      return paths;
    });
  } finally {
    await close().catch(ignore);
  }
}

/** Gives the command the settings that it would have if it were run. */
function applyFlags({ command, flags }: CommandLine): void {
  for (const option of command.options) {
    const typed = flags.get(option)?.replace(/^~(?=\/)/, () => homedir());
    const text = typed ?? (option.envVar && process.env[option.envVar]);
    if (text === undefined) continue;
    const value = option.required ? (option.parseArg?.<unknown>(text, undefined) ?? text) : true;
    command.setOptionValueWithSource(option.attributeName(), value, typed === undefined ? "env" : "cli");
  }
}
