import { InvalidArgumentError } from "commander";
import { splitList } from "#core/values/text.js";

/** Parses "a,b" into those of the choices, in the choices' order. */
export function someOf(choices) {
  return (text) => {
    const names = splitList(text);
    if (names.length === 0 || !names.every((name) => choices.includes(name)))
      throw new InvalidArgumentError(`Choose from ${choices.join(", ")}.`);
    return choices.filter((choice) => names.includes(choice));
  };
}
