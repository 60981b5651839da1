import { CairnError } from "./errors.js";

/** Marks a path as the cluster's, where a local one could stand too. */
export const SCHEME = "cairn:";

/** The path of `cairn:/path`. Undefined for any other text. */
export function pathAfterScheme(text: string): string | undefined {
  if (typeof text !== "string" || !text.startsWith(SCHEME)) return undefined;
  const path = text.slice(SCHEME.length);
  // An unset variable must not turn into the root.
  if (path === "") throw new CairnError("invalid", `The path after "${SCHEME}" is empty; the root is ${SCHEME}/.`);
  if (path.startsWith("//"))
    throw new CairnError("invalid", `Write a path in the cluster with one slash: ${SCHEME}/path.`);
  return path.startsWith("/") ? path : `/${path}`;
}
