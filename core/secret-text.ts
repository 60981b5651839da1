import { isComment, linesOf, looksGenerated } from "./comments.js";
import { CairnError } from "./errors.js";

const SHORTEST_SECRET = 16;
/** Each costs a login to ZooKeeper, and a hash for every token that is refused. */
const MOST_COMMENTS_KEPT = 16;
const TRAILING_COMMENT = /\s#(\s|$)/;
const ESCAPED_HASH = /(?<=^|\s)\\#/g;
const MAKE_ONE = 'make one with "openssl rand -hex 32"';

export interface SecretText {
  /** The first signs. */
  readonly secrets: readonly [string, ...string[]];
  /** The comments that the first release took for secrets. They are kept only to undo that. */
  readonly comments: readonly string[];
  /** What an operator should know about the first line. It never quotes the text. */
  readonly caution: string | undefined;
}

/** One secret on each line, among comments. `source` names where the text came from. */
export function parseSecretText(text: string, source: string): SecretText {
  const lines = linesOf(text).filter((line) => line !== "");
  const isSecret = (line: string): boolean =>
    // Beside other lines it is more likely a secret that was commented out, and that must end it.
    isComment(line) ? lines.length === 1 && looksGenerated(line) : !isMostlyComment(line);
  const comments = lines.filter((line) => !isSecret(line) && line.length >= SHORTEST_SECRET);
  // The line as written stays valid too, since a generated secret can begin with a backslash.
  const [first, ...others] = new Set(lines.filter(isSecret).flatMap((line) => [line.replace(ESCAPED_HASH, "#"), line]));
  if (first === undefined) throw noSecret(source, comments.length > 0);
  const secrets = [first, ...others] as const;
  if (secrets.some(({ length }) => length < SHORTEST_SECRET))
    throw new CairnError("invalid", `A secret in ${source} has fewer than ${SHORTEST_SECRET} characters; ${MAKE_ONE}.`);
  // Whatever is not text would be read as U+FFFD, and the secret would be weaker than it looks.
  if (secrets.some((secret) => /[\ufffd\p{Cc}]/u.test(secret)))
    throw new CairnError("invalid", `A secret in ${source} is not plain UTF-8 text; ${MAKE_ONE}.`);
  return { secrets, comments: comments.slice(0, MOST_COMMENTS_KEPT), caution: cautionAbout(lines, comments) };
}

/** As in "changeme # the cluster's secret", which is long enough only by its comment. */
function isMostlyComment(line: string): boolean {
  const start = line.search(TRAILING_COMMENT);
  return start >= 0 && line.slice(0, start).trimEnd().length < SHORTEST_SECRET;
}

function noSecret(source: string, hasComment: boolean): CairnError {
  return new CairnError(
    "invalid",
    hasComment
      ? `There is no secret in ${source}, only a comment or too little before one; keep that line and add a secret from ` +
          '"openssl rand -hex 32" below it on every server, or write its # as \\# if the line really is the secret.'
      : `There is no secret in ${source}; ${MAKE_ONE}.`,
  );
}

function cautionAbout(lines: readonly string[], comments: readonly string[]): string | undefined {
  const [first = ""] = lines;
  // The first release refuses a file with any short line, so no server of it can be signing with such a file's comment.
  if (first === comments[0] && lines.every(({ length }) => length >= SHORTEST_SECRET))
    return (
      "the secret's file begins with a comment, and tokens that Cairn's first release signed with it are refused; " +
      "move it below the secret, and restart any servers of that release before upgrading more"
    );
  if (first === comments[0] || (isComment(first) && lines.length > 1)) return undefined;
  if (isComment(first)) return "the secret begins with #; write that as \\#, or a second line will make it a comment";
  if (TRAILING_COMMENT.test(first))
    return "the text after # on the secret's line is part of the secret; keep it the same on every server";
  return undefined;
}
