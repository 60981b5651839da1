import { CairnError } from "../../core/errors.js";
import type { FolderOptions } from "../types/types.js";

const MAX_PATTERNS = 10_000;
const MAX_PATTERN_BYTES = 4096;

/** Names are relative to the folder of the call. A folder's ends in "/", and that folder's own is empty. */
export interface Filter {
  takes(name: string): boolean;
  /** Nothing at or below this name is taken. */
  excludes(name: string): boolean;
}

export async function filterFor({ exclude = [], include = [] }: FolderOptions): Promise<Filter> {
  const [excludes, includes] = [await matcherFor("exclude", exclude), await matcherFor("include", include)];
  return { excludes, takes: (name) => !excludes(name) && (include.length === 0 || includes(name)) };
}

async function matcherFor(option: string, patterns: readonly string[]): Promise<(name: string) => boolean> {
  if (!Array.isArray(patterns) || !patterns.every((pattern) => typeof pattern === "string"))
    throw new CairnError("invalid", `The option ${option} must be an array of strings.`);
  if (patterns.length > MAX_PATTERNS || patterns.some((pattern) => Buffer.byteLength(pattern) > MAX_PATTERN_BYTES))
    throw new CairnError(
      "invalid",
      `There may be ${MAX_PATTERNS} patterns to ${option}, of ${MAX_PATTERN_BYTES} bytes each; use fewer or shorter ones.`,
    );
  if (patterns.length === 0) return () => false;
  const { default: gitignore } = await import("ignore");
  // Stored names may hold "." and "..".
  const rules = gitignore({ ignoreCase: false, allowRelativePaths: true }).add(patterns);
  return (name) => name !== "" && rules.ignores(name);
}
