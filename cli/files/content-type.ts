import { extname } from "node:path";
import mime from "mime";

/** By the extension of the first of these names that has a known one. */
export function guessContentType(...names: string[]): string | undefined {
  return names.map((name) => mime.getType(extname(name))).find((type) => type !== null);
}
