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
