import { createHmac } from "node:crypto";
import { inspect } from "node:util";
import test from "ava";
import fc from "fast-check";
import { ROLES } from "#core/access.js";
import { Keyring } from "#core/keyring.js";

const [OLD, NEW] = ["0123456789abcdef", "fedcba9876543210"];
const keyring = new Keyring(OLD, "the test");

const anyRights = fc.record({
  role: fc.constantFrom(...ROLES),
  prefix: fc.option(
    fc.string({ unit: "grapheme" }).map((name) => `/${name}/`),
    { nil: undefined },
  ),
  expiresMs: fc.option(fc.maxSafeNat(), { nil: undefined }),
});

test("a token gives back its rights, and none once any character of it is changed or cut off", (t) => {
  const property = fc.property(anyRights, fc.nat(), fc.constantFrom(..."AZaz09-_.é\n"), (rights, place, character) => {
    const token = keyring.issue(rights);
    t.deepEqual(keyring.verify(token), { ...rights });
    const at = place % token.length;
    for (const changed of [token.slice(0, at) + character + token.slice(at + 1), token.slice(0, at), token + character])
      if (changed !== token) t.throws(() => keyring.verify(changed), { code: "denied" });
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("the first secret signs, and every one is honoured", (t) => {
  const [both, onlyNew] = [new Keyring(`${NEW}\n${OLD}\n`, "the test"), new Keyring(NEW, "the test")];
  const rights = { role: "admin" };
  t.like(both.verify(keyring.issue(rights)), rights);
  t.like(onlyNew.verify(both.issue(rights)), rights);
  t.throws(() => onlyNew.verify(keyring.issue(rights)), { code: "denied" });
});

test("tokens and ZooKeeper's passwords keep their format", (t) => {
  // From: printf %s TEXT | openssl dgst -sha256 -hmac 0123456789abcdef -binary | basenc --base64url
  t.is(keyring.issue({ role: "admin" }), "cairn1.eyJyb2xlIjoiYWRtaW4ifQ.02-clMUI5tXcLukgDnwSVNkKRTEV74uN3nfqcuBgbVI");
  t.deepEqual(keyring.passwordsFor("zookeeper"), ["m82clclUx2gbnGs_JrVnXH2YxRJNdgeq7pJH3VRadsQ"]);
});

test("a weak or garbled secret is refused, and no secret is ever shown", (t) => {
  for (const text of ["", " \n", "hunter2", `${OLD}\nhunter2`, `${OLD}\ufffd`, `${OLD}\0`]) {
    const { message } = t.throws(() => new Keyring(text, "the test"), { code: "invalid" });
    t.notRegex(message, /hunter2|0123/);
  }
  t.notRegex(inspect(keyring, { showHidden: true }) + JSON.stringify(keyring), /0123/);
});

const COMMENTS = [
  "-".repeat(20),
  "/".repeat(20),
  "/* the production cluster */",
  "<!-- the production cluster -->",
  "=== the production cluster ===",
  "# cluster secret, made today",
  "#cluster-secret-made-today",
  "#TODO:Replace-before-2027",
  `#${NEW}`,
  "  ################",
  "// the cluster's secret",
  "; the cluster's secret",
  "-----BEGIN PRIVATE KEY-----",
  "changeme # the cluster's secret",
];
const ADMIN = { role: "admin" };

/** An admin's token from exactly this line, whatever a keyring would make of it. */
function signedWith(line) {
  const signed = keyring.issue(ADMIN).replace(/\.[^.]+$/, "");
  return `${signed}.${createHmac("sha256", line).update(signed).digest("base64url")}`;
}

test("a comment signs nothing, opens nothing and is in no ACL, wherever it stands", (t) => {
  for (const comment of COMMENTS) {
    for (const text of [`${comment}\n${OLD}`, `${OLD}\r\n${comment}`, `# short\n${OLD}\n# caf\ufffd\n${comment}`]) {
      const commented = new Keyring(text, "the test");
      t.is(commented.issue(ADMIN), signedWith(OLD));
      t.deepEqual(commented.passwordsFor("zookeeper"), keyring.passwordsFor("zookeeper"));
      t.throws(() => commented.verify(signedWith(comment.trim())), { code: "denied", message: /with a comment/ });
    }
    const alone = t.throws(() => new Keyring(comment, "the test"), { code: "invalid", message: /only a comment/ });
    t.false(alone.message.includes(comment));
  }
});

test("a comment of several lines is refused, and its text is not taken for the secret", (t) => {
  for (const comment of [
    "/*\nthe production cluster\n*/",
    "<!--\nthe production cluster\n-->",
    "The production cluster\n=====",
  ])
    t.throws(() => new Keyring(`${comment}\n${OLD}`, "the test"), { code: "invalid" });
});

test("a secret with a # in it signs as it is written, or as it is escaped", (t) => {
  const generated = "#k3J9x!Qm2Zp7&Lw4";
  for (const [text, secret, caution] of [
    [generated, generated, /begins with #/],
    [`${OLD} # made today`, `${OLD} # made today`, /part of the secret/],
    [`${OLD}#1`, `${OLD}#1`],
    ["//k3J9xQm2Zp7Lw4a", "//k3J9xQm2Zp7Lw4a"],
    [`\\#${OLD}\n${NEW}`, `#${OLD}`],
    ["my dog \\# is seven years old", "my dog # is seven years old"],
    [`${OLD}\n${generated}`, OLD],
    [`# short\n${OLD}`, OLD],
    [`${COMMENTS[0]}\n${OLD}`, OLD, /begins with a comment/],
  ]) {
    const read = new Keyring(text, "the test");
    t.is(read.issue(ADMIN), signedWith(secret), text);
    t.regex(read.caution ?? "none", caution ?? /^none$/, text);
  }
  t.like(new Keyring(`\\#${OLD}`, "the test").verify(signedWith(`\\#${OLD}`)), ADMIN);
  t.throws(() => new Keyring(`${generated}\n${OLD}`, "the test").verify(signedWith(generated)), { code: "denied" });
});
