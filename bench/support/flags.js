import { InvalidArgumentError } from "commander";

/** Parses "a,b" into those of the choices, in the choices' order. */
export function someOf(choices) {
  return (text) => {
    const names = text.split(",");
    if (!names.every((name) => choices.includes(name)))
      throw new InvalidArgumentError(`Choose from ${choices.join(", ")}.`);
    return choices.filter((choice) => names.includes(choice));
  };
}
