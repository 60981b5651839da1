import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { escapeGlob } from "#core/path.js";
import { temporaryDirectory } from "./cluster.js";
import { pathsIn } from "./files.js";

/** A tree is texts by their relative names. A name that ends in "/" is an empty folder. */
export async function localFolder(t, tree = {}) {
  const root = await temporaryDirectory(t);
  for (const [name, text] of Object.entries(tree)) {
    await mkdir(dirname(join(root, `${name}.`)), { recursive: true });
    if (name.endsWith("/")) await mkdir(join(root, name), { recursive: true });
    else await writeFile(join(root, name), text);
  }
  return root;
}

/** What is neither a file nor a folder shows as null. */
export async function localTree(root, folder = "") {
  const entries = await readdir(join(root, folder), { withFileTypes: true });
  const tree = entries.length === 0 && folder !== "" ? { [folder]: "" } : {};
  for (const entry of entries) {
    const name = folder + entry.name;
    if (entry.isDirectory()) Object.assign(tree, await localTree(root, `${name}/`));
    else tree[name] = entry.isFile() ? await readFile(join(root, name), "utf8") : null;
  }
  return tree;
}

export async function storeTree(cairn, folder, tree) {
  await Promise.all(Object.entries(tree).map(([name, text]) => cairn.create(`${folder}/${name}`, text)));
}

export async function storedTree(cairn, folder) {
  const read = async (path) => [path.slice(folder.length + 1), String(await cairn.readFile(path))];
  return Object.fromEntries(await Promise.all((await pathsIn(cairn, `${escapeGlob(folder)}/**`)).map(read)));
}

export function numberedTree(count) {
  return Object.fromEntries(Array.from({ length: count }, (_, number) => [`${number % 7}/${number}`, `#${number}`]));
}
