// What counts as a comment in the files that hold credentials. docs/security.md has the rules.

/** No generated secret has a space, so one may begin with any marker but "#". PEM's BEGIN and END lines are public too. */
const COMMENT = /^(#|(\/\/|;).*\s|-{2,}(\s|BEGIN |END ))/;
/**
 * Block comments, rulers, and headings between rulers. A short line is left out so that it is refused as a secret: a
 * lone opening mark or underline shows that the line beside it is no secret either.
 */
const DECORATION = /^(?=.{16})(\/\*.*\s|<!--|\* |[-=*_~/+;. ]+$|[=*_~]{3,}\s)/;

/** Trimmed, whichever system's line ends they have. Blank ones are kept, so that they can be numbered. */
export function linesOf(text: string): string[] {
  return text.split(/\r\n|\r|\n/).map((line) => line.trim());
}

export function isComment(line: string): boolean {
  return COMMENT.test(line) || DECORATION.test(line);
}

/**
 * Whether text that begins with "#" is plainly a password generator's: digits and both cases, with no space or word.
 * It errs towards no, which ends in a message and not in a weak secret.
 */
export function looksGenerated(text: string): boolean {
  return [/\d/, /[a-z]/, /[A-Z]/].every((kind) => kind.test(text)) && !/\s|[a-z]{5}/.test(text);
}
