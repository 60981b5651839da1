import { X509Certificate } from "node:crypto";
import { rootCertificates } from "node:tls";
import test from "ava";
import { formatProfile, parseProfile } from "#cli/arguments/profile-format.js";

const [CA, OTHER_CA] = rootCertificates.slice(0, 2).map((pem) => new X509Certificate(pem).toString());
const SECRET = "0123456789abcdef0123456789abcdef";
const ADDRESS = "nameserver = a:1\n";

test("what is written is read back", (t) => {
  for (const profile of [
    { nameserver: "a:1,[::1]:2", timeoutMs: 1500, token: "cairn1.a.b", tls: { ca: CA + OTHER_CA } },
    { zookeeper: "a:1/cairn", secret: `"${SECRET}" # \\ 'é'`, tls: true },
  ])
    t.deepEqual(parseProfile(formatProfile(profile), "file"), profile);
});

test("a file may be written as people type", (t) => {
  const lines = ["# work", "", " NameServer: a:1, b:2, # both", "timeout='2m'", `secret\t= "${SECRET}" `];
  const text = [...lines, CA.replace(/^/gm, "  "), OTHER_CA.replace(/^/gm, "# ")].join("\n");
  for (const ending of ["\n", "\r\n", "\r"])
    t.deepEqual(parseProfile(text.replaceAll("\n", ending), "file"), {
      nameserver: "a:1,b:2",
      timeoutMs: 120_000,
      secret: SECRET,
      tls: { ca: CA },
    });
});

test("a mistake is named with its line, and no credential is shown", (t) => {
  const cases = [
    ["", /has no address/],
    [`${ADDRESS}tokn = ${SECRET}`, /Line 2 .* "tokn" is no key; use nameserver,/],
    [`${CA}${SECRET}`, new RegExp(`Line ${CA.split("\n").length} .* KEY = VALUE`)],
    [`${ADDRESS}${SECRET}=`, /KEY = VALUE/],
    [`${ADDRESS}token = ${SECRET}`, /not one that "cairn admin token" prints/],
    [`${ADDRESS}token =`, /has no value/],
    [`${ADDRESS}secret = short`, /fewer than 16/],
    [`${ADDRESS}timeout = soon`, /Line 2 .*duration/],
    [`${ADDRESS}tls = maybe`, /yes or no/],
    [ADDRESS + ADDRESS, /set twice/],
    [`${ADDRESS}zookeeper = a:1`, /both nameserver and zookeeper/],
    [`${ADDRESS}token = cairn1.a.b\nsecret = ${SECRET}`, /both a token and a secret/],
    [`${ADDRESS}tls = no\n${CA}`, /turns TLS off/],
    [ADDRESS + CA.slice(0, 200), /whole certificates/],
    [ADDRESS + CA.replace(/\n.*/, ""), /damaged/],
  ];
  for (const [text, message] of cases)
    t.false(t.throws(() => parseProfile(text, "file"), { code: "invalid", message }).message.includes(SECRET));
});
