import type { FileInfo } from "../../client/types/types.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import { warn } from "../terminal/output.js";

/** Awaits a call on a file. If it fails with `not_found` and the path is a folder, the error says that instead. */
export async function explainingFolder<T>(
  { cairn, signal }: Connection,
  path: string,
  call: Promise<T>,
  remedy: string,
  stale = false,
): Promise<T> {
  try {
    return await call;
  } catch (error) {
    if (!hasCode(error, "not_found")) throw error;
    const { isFolder } = await import("../../client/folders/lookup.js");
    if (!(await isFolder(cairn, path, signal, stale))) throw error;
    throw new CairnError("not_found", `${quote(path)} is a folder; ${remedy}.`);
  }
}

export function warnIfStale({ stale, path }: FileInfo): void {
  if (stale) warn(`Stores are away, so ${quote(path)} may have a newer revision than this one.`);
}

/** Adds to a "not found" what the user may have meant. */
export function withHint(hint: string | undefined): (error: unknown) => never {
  return (error) => {
    if (hint === undefined || !hasCode(error, "not_found")) throw error;
    throw new CairnError("not_found", `${error.message.replace(/\.$/, "")}; ${hint}.`);
  };
}

export function hasWildcard(name: string): boolean {
  return /[*?]|\[.+\]|\{.*,.*\}/.test(name);
}

export function globHint(path: string): string | undefined {
  return hasWildcard(path) ? "to take it as a pattern, add --glob" : undefined;
}

/** For a command that has no --glob. */
export function otherGlobHint(path: string): string | undefined {
  return hasWildcard(path) ? "patterns are for ls, and for get, cat, cp, mv and rm with --glob" : undefined;
}
