import { CairnError } from "#core/errors.js";
import { S3Error } from "#gateway/errors.js";
import { seededRandom } from "../support/random.js";
import { mutated } from "./mutate.js";
import { TARGETS } from "./targets.js";

/** Gives the seed's input to a parser. Resolves to "accepted" or "refused", and rejects at any other outcome. */
export async function fuzz(name, seed) {
  const random = seededRandom(`${name} ${seed}`);
  const input = mutated(random, TARGETS[name].samples);
  try {
    await TARGETS[name].take(input, random);
    return "accepted";
  } catch (cause) {
    if (cause instanceof S3Error || (cause instanceof CairnError && cause.code === "invalid")) return "refused";
    throw new Error(`${name}, seed ${seed}: ${JSON.stringify(input.slice(0, 600))}: ${cause.stack.slice(0, 1200)}`, {
      cause,
    });
  }
}
