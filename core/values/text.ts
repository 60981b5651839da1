// What the parsers of typed values share. Their messages do not quote the text: the caller says where it came from.
import { CairnError } from "../errors.js";

const LONGEST_VALUE = 100;

/** A pattern for a number with no sign, whose fraction follows a point. */
export const AMOUNT = String.raw`(?:\d+(?:\.\d+)?|\.\d+)`;

export function refuse(message: string): never {
  throw new CairnError("invalid", message);
}

export function trimmed(text: string): string {
  const value = text.trim();
  return value.length <= LONGEST_VALUE ? value : refuse(`Write it in at most ${LONGEST_VALUE} characters.`);
}

export function refuseCommaInNumber(text: string): void {
  if (/\d,\d/.test(text))
    refuse(
      "A comma could mark decimals or thousands; write a point for decimals, as in 1.5, and nothing for thousands.",
    );
}

/** The items between commas and spaces. */
export function splitList(text: string): string[] {
  return text.split(/[\s,]+/).filter((item) => item !== "");
}
