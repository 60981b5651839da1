import { toArray } from "./data.js";

export async function pathsIn(cairn, pattern, options) {
  return (await toArray(cairn.list(pattern, options))).map(({ path }) => path);
}

/** Every file's text, by its path. */
export async function textsIn(cairn) {
  const read = async (path) => [path, String(await cairn.readFile(path))];
  return Object.fromEntries(await Promise.all((await pathsIn(cairn)).map(read)));
}

export async function storeIdOf(cluster, store) {
  return (await cluster.peers.store(store.address).stats({})).storeId;
}

/** One store's own copy, with no help from the others. */
export async function readCopy(cluster, store, request) {
  const messages = await toArray(cluster.peers.store(store.address).read(request));
  return Buffer.concat(messages.filter(({ part }) => part.case === "data").map(({ part }) => part.value));
}
