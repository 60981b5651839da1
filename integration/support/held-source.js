/**
 * A source that can be read only once. It gives `bytes` up to `holdAt` and then waits: `release()` lets the rest
 * follow, and `fail(error)` makes it throw.
 */
export function heldSource(bytes, holdAt) {
  const source = {};
  const released = new Promise((release, fail) => Object.assign(source, { release, fail }));
  released.catch(() => {});
  async function* chunks() {
    yield bytes.subarray(0, holdAt);
    await released;
    yield bytes.subarray(holdAt);
  }
  return Object.assign(source, { chunks: chunks() });
}
