import test from "ava";
import { Namespace } from "#nameserver/namespace/namespace.js";
import { listPages, liveFiles } from "#nameserver/reads/listing.js";
import { Lookup } from "#nameserver/reads/lookup.js";

const nameOf = (number) => String(number).padStart(6, "0");

function namespaceOf(...groups) {
  const namespace = new Namespace({ replicas: 1, quorum: { size: 1, byZone: false }, inheritedMaxver: 0n });
  const store = { files: 0 };
  for (const { folder, count, tombstone = false } of groups)
    for (let number = 0; number < count; number++) {
      const path = `${folder}/${nameOf(number)}`;
      namespace.add(
        store,
        { path, revision: 1n, version: 1n, tombstone, size: 0, checksum: 0, modifiedMs: 0, attributes: {} },
        false,
      );
    }
  return namespace;
}

/** The first page, and how many steps through the namespace it took. The clock stands still, so only size ends it. */
async function firstPage(namespace, pattern, startAfter = "", limit = 0) {
  let steps = 0;
  namespace.nextPath = (...from) => (steps++, Namespace.prototype.nextPath.apply(namespace, from));
  const view = {
    namespace,
    complete: true,
    neverSettled: () => false,
    znodes: { minver: 0n },
    runtime: { clock: { nowMs: () => 0 } },
  };
  const request = { pattern, startAfter, limit, tree: "" };
  const { value } = await listPages(view, liveFiles(new Lookup(view), request), request).next();
  return { listed: value.length, steps };
}

test("a page takes the same work among 1,000 files, among 100,000, and behind 100,000 tombstones", async (t) => {
  const wanted = { folder: "/wanted", count: 100 };
  const [few, many, buried] = [
    namespaceOf({ folder: "/other", count: 1000 }, wanted),
    namespaceOf({ folder: "/other", count: 100_000 }, wanted),
    namespaceOf(
      { folder: "/wanted/.deleted", count: 100_000, tombstone: true },
      { folder: "/other", count: 1 },
      wanted,
    ),
  ];
  for (const namespace of [few, many, buried]) {
    t.deepEqual(await firstPage(namespace, "/wanted/**"), { listed: 100, steps: 101 });
    t.deepEqual(await firstPage(namespace, "/wanted/"), { listed: 100, steps: 101 });
    t.deepEqual(await firstPage(namespace, "", "/wanted"), { listed: 100, steps: 101 });
    t.deepEqual(await firstPage(namespace, "/"), { listed: 2, steps: 3 });
    t.deepEqual(await firstPage(namespace, "/wanted/**", "", 1), { listed: 1, steps: 1 });
  }
  const { listed, steps } = await firstPage(many, "");
  t.true(listed < 5000 && steps === listed, "the first page of everything does not wait for the rest");
});
