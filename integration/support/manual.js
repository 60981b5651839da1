import { readFile } from "node:fs/promises";

/** All the shell examples of a page in docs/, as one script. */
export async function scriptOf(page) {
  const text = await readFile(new URL(`../../docs/${page}`, import.meta.url), "utf8");
  return [...text.matchAll(/^```sh\n(.*?)^```$/gms)].map(([, code]) => code).join("");
}
