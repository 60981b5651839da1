import { createHash } from "node:crypto";

/** A generator of numbers in [0, 1) that depends on its seed alone: Marsaglia's xorshift128. */
export function seededRandom(seed) {
  const digest = createHash("sha256").update(String(seed)).digest();
  let [x, y, z, w] = [0, 4, 8, 12].map((offset) => digest.readInt32LE(offset));
  const random = () => {
    const mixed = x ^ (x << 11);
    [x, y, z] = [y, z, w];
    w ^= (w >>> 19) ^ mixed ^ (mixed >>> 8);
    return (w >>> 0) / 2 ** 32;
  };
  return Object.assign(random, {
    chance: (probability) => random() < probability,
    /** A whole number, with both ends included. */
    between: (lowest, highest) => lowest + Math.floor(random() * (highest - lowest + 1)),
    pick: (items) => items[Math.floor(random() * items.length)],
    /** Picks a key of `{ name: weight }`. */
    weighted(weights) {
      let left = random() * Object.values(weights).reduce((sum, weight) => sum + weight, 0);
      return Object.keys(weights).find((name) => (left -= weights[name]) < 0);
    },
  });
}
