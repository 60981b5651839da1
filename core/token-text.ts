import { isComment, linesOf } from "./comments.js";
import { CairnError } from "./errors.js";

/** The token among comments, if there is one. `source` names where the text came from. */
export function tokenIn(text: string, source: string): string | undefined {
  const [line, ...others] = linesOf(text).filter((line) => line !== "" && !isComment(line));
  if (others.length > 0)
    throw new CairnError(
      "invalid",
      `There are several lines in ${source}; keep one token on one line, and begin any other with #.`,
    );
  return line?.split(/\s#/)[0]?.trimEnd();
}
