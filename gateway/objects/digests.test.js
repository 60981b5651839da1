import test from "ava";
import { validateAttributes } from "#core/entry.js";
import { digestsOf, partsOf, withDigests } from "#gateway/objects/digests.js";

const MD5 = "0123456789abcdef0123456789abcdef";
const checksumOf = (number) => ({
  algorithm: "CRC32",
  value: Buffer.from(`${number}`.padStart(4).slice(-4)).toString("base64"),
});

function entryOf(sizes) {
  const parts = sizes.map((size, index) => ({ size, checksum: checksumOf(index) }));
  const attributes = withDigests(
    { "user.a": "x".repeat(2000) },
    { etag: `${MD5}-${parts.length}`, checksum: checksumOf(0), parts },
  );
  validateAttributes(attributes);
  return { parts, entry: { attributes, size: sizes.reduce((a, b) => a + b), revision: 1n, checksum: 0 } };
}

test("the parts of an object are kept as far as there is room, and never wrongly", (t) => {
  const [equal, distinct] = [
    (count) => Array(count).fill(8e6),
    (count) => Array.from({ length: count }, (_, index) => 8e6 + index),
  ];
  for (const sizes of [[0], [...equal(999), 1], distinct(500)])
    t.deepEqual(partsOf(entryOf(sizes).entry), entryOf(sizes).parts);
  t.deepEqual(partsOf(entryOf(equal(10_000)).entry), Array(10_000).fill({ size: 8e6 }));
  const { entry } = entryOf(distinct(10_000));
  t.deepEqual([partsOf(entry), digestsOf(entry).etag], [undefined, `${MD5}-10000`]);
});

test("the stored form stays readable, and nonsense in it is passed over", (t) => {
  const attributes = {
    "digest.etag": `${MD5}-3`,
    "digest.checksum": "CRC32C AAAAAA==-3",
    "digest.part-sizes": "10*2,z",
  };
  const entry = { attributes, size: 107, revision: 255n, checksum: 1 };
  t.like(digestsOf(entry), { etag: `${MD5}-3`, checksum: { algorithm: "CRC32C", value: "AAAAAA==-3" } });
  t.deepEqual(partsOf(entry), [{ size: 36 }, { size: 36 }, { size: 35 }]);
  const nonsense = {
    ...entry,
    attributes: { "digest.etag": "a\nb", "digest.checksum": "constructor x", "digest.part-sizes": "1*zzzzzzzz" },
  };
  t.like(digestsOf(nonsense), {
    etag: "0000000000000000000000ff00000001-1",
    checksum: { algorithm: "CRC32", value: "AAAAAQ==" },
  });
  t.is(partsOf(nonsense), undefined);
});
