import test from "ava";
import { keysById, parseKeys } from "#gateway/auth/keys.js";

const read = (text) => parseKeys(text, "the file").map(({ id, secret, rights }) => ({ id, secret, ...rights }));

test("a keys file is read as people type it", (t) => {
  const text =
    '# keys\r\n\r\n  one\tse#cret"one  # reads\r\ntwo secret-two expires=2030-01-31 prefix="photos/my own" role=read-write';
  t.deepEqual(read(text), [
    { id: "one", secret: 'se#cret"one', role: "read-only", prefix: undefined, expiresMs: undefined },
    {
      id: "two",
      secret: "secret-two",
      role: "read-write",
      prefix: "/photos/my own/",
      expiresMs: Date.UTC(2030, 0, 31),
    },
  ]);
});

test("a line that could be misread is refused, by its number and without its secret", (t) => {
  const rights = [
    "read-write",
    "role=admin",
    "prefix=",
    "prefix=/my photos",
    'prefix="/open',
    "prefix=“/a”",
    "prefx=/a",
    "prefix='/abc'",
    "prefix=s3://abc",
    "prefix=/abc,role=read-write",
    "prefix=/abc/*",
  ];
  const lines = [
    ...[...rights, "prefix=/abc prefix=/def", "expires=2030-02-30", "expires=90d"].map(
      (words) => `id top-secret ${words}`,
    ),
    ...[
      "id",
      "id short",
      "id #to-be-filled-in",
      "id role=read-write",
      "id read-write",
      'id "top-secret"',
      "id:top-secret",
      "top-secret/ identifier",
      "id top-secreté",
    ],
  ];
  for (const line of lines) {
    const { message } = t.throws(
      () => read(`# keys\n${line}`),
      { code: "invalid", message: /^Line 2 of the file/ },
      line,
    );
    t.false(message.includes("top-secret"));
  }
  t.throws(() => read("# nothing"), { message: /no key/ });
  t.throws(() => keysById(parseKeys("id secret-one\nid secret-two", "")), { message: /twice/ });
});

test("a comment is never a key, though a generated secret may begin with #", (t) => {
  const keys = read("-- production\n// for backups\n; formerly-used\n#old secret-old\nid #k3J9x!Qm2Zp");
  t.deepEqual(
    keys.map(({ id, secret }) => [id, secret]),
    [["id", "#k3J9x!Qm2Zp"]],
  );
});

test("an expiry is a moment, and a duration is answered with the moment to write", (t) => {
  const expiryOf = (text) => read(`id top-secret expires=${text}`)[0].expiresMs;
  for (const text of ["2020-01-31T12:00:00Z", "2020-01-31T14:00+02:00", '"2020-01-31 12:00 UTC"'])
    t.is(expiryOf(text), Date.UTC(2020, 0, 31, 12));
  const earliestMs = Date.now() - 1000;
  const [, advised] = /every restart; write expires=(\S+),/.exec(t.throws(() => expiryOf("30days")).message);
  const startMs = expiryOf(advised) - 30 * 86_400_000;
  t.true(startMs >= earliestMs && startMs <= Date.now());
});
