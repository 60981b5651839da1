// Turns the filter flags, in whichever program's manner they were written, into the library's two lists.
import gitignore from "ignore";
import type { FolderOptions } from "../../client/types/types.js";
import { CairnError, quote } from "../../core/errors.js";
import type { Rule } from "./filter-flags.js";

const EVERYTHING = /^\*\*?$/;

export function patternsOf(given: readonly Rule[] = []): Pick<FolderOptions, "exclude" | "include"> {
  const rules = withoutCatchAll(given);
  refuseUndoneInclude(rules);
  const firstExclude = rules.findIndex(({ includes }) => !includes);
  return {
    include: rules[0]?.includes ? rules.filter(({ includes }) => includes).map(({ pattern }) => pattern) : [],
    exclude: rules
      .slice(firstExclude < 0 ? rules.length : firstExclude)
      .map(({ includes, pattern }) => (includes ? `!${pattern}` : pattern)),
  };
}

// "Only these" is written with --exclude '*' before the includes for aws, and after them for rsync, which also needs
// --include '*/'. By git's rules either would leave out every folder, and so all that is in them.
function withoutCatchAll(rules: readonly Rule[]): readonly Rule[] {
  const isCatchAll = (rule: Rule | undefined): boolean => rule?.includes === false && EVERYTHING.test(rule.pattern);
  const naming = rules.filter(({ includes, pattern }) => !(includes && pattern === "*/"));
  if (isCatchAll(rules[0]) && naming[1]?.includes) return naming.slice(1);
  const rest = naming.slice(0, -1);
  if (!isCatchAll(rules.at(-1)) || !rest.some(({ includes }) => includes)) return rules;
  // In rsync's form an exclude that comes first wins, as one that comes last does here.
  return rest.toSorted((a, b) => Number(b.includes) - Number(a.includes));
}

/** For rsync the first match wins, so there the include is an exception to the exclude. Here it would take nothing. */
function refuseUndoneInclude(rules: readonly Rule[]): void {
  for (const [index, { includes, pattern }] of rules.entries())
    if (includes && rules[0]?.includes && covers(rules.slice(index + 1), pattern))
      throw new CairnError(
        "invalid",
        `A later --exclude undoes --include ${quote(pattern)}, since the last match wins; put the include last.`,
      );
}

/** A delete must not take "only these" for "these too", and so delete everything else. */
export function refuseIdleInclude(given: readonly Rule[] = []): void {
  const rules = withoutCatchAll(given);
  for (const [index, { includes, pattern }] of rules.entries())
    if (includes && !rules[0]?.includes && !covers(rules.slice(0, index), pattern))
      throw new CairnError(
        "invalid",
        `After an --exclude, --include ${quote(pattern)} would not limit the delete to its matches; for that put it first, and for an exception write --exclude '!PATTERN'.`,
      );
}

/** Whether the excludes match the pattern's own text, and so most likely all that it matches. */
function covers(rules: readonly Rule[], pattern: string): boolean {
  const excludes = rules.filter(({ includes }) => !includes).map((rule) => rule.pattern);
  const name = pattern.replace(/^\/+/, "");
  return name !== "" && gitignore({ ignoreCase: false, allowRelativePaths: true }).add(excludes).ignores(name);
}
