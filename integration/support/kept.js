/** A folder's settings and its history with every revision's text, as plain JSON. */
export async function describeKept(cairn, folder) {
  const describe = async ({ path, revision, time, deleted, metadata }) => ({
    ...{ path, revision: String(revision), time: time.toJSON(), metadata },
    text: deleted ? null : String(await cairn.readFile(path, { revision })),
  });
  const { keepMs, quotaBytes } = await cairn.folder(folder);
  return { folder, keepMs, quotaBytes, history: await Promise.all((await cairn.history(folder)).map(describe)) };
}
