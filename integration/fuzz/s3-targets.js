import assert from "node:assert/strict";
import { createHash, createHmac } from "node:crypto";
import { SignatureV4 } from "@smithy/signature-v4";
import { parsePolicy } from "#gateway/access/policy.js";
import { claimOf } from "#gateway/auth/claim.js";
import { AccessKey, parseKeys } from "#gateway/auth/keys.js";
import { unframe } from "#gateway/body/aws-chunked.js";
import { corsRulesIn } from "#gateway/browser/cors.js";
import { claimOfForm } from "#gateway/browser/form-policy.js";
import { readForm } from "#gateway/browser/form.js";
import { rulesAsXml, rulesIn } from "#gateway/configuration/lifecycle.js";
import { S3Request } from "#gateway/http/request.js";
import { readXml, writeXml } from "#gateway/http/xml.js";
import { tagsInXml } from "#gateway/objects/tags.js";
import { toArray } from "../support/data.js";
import { inPieces } from "./mutate.js";

const KEY = new AccessKey("KEY", "a-secret-of-some-length", { role: "read-write" });
const NOW = new Date("2030-01-01T00:00:00Z");
const HOSTS = { own: ["s3.test"], areAll: true };
const utf8 = (input) => Buffer.from(input, "latin1").toString();
const inVersion2 = (text) => createHmac("sha1", KEY.secret).update(text).digest("base64");

function Sha256(secret) {
  const hash = secret ? createHmac("sha256", secret) : createHash("sha256");
  return { update: (data) => void hash.update(data), digest: async () => hash.digest() };
}

/** Each asks for the same thing: a line for the method, one for the URL, and one for each header. */
async function signedRequests() {
  const credentials = { accessKeyId: "KEY", secretAccessKey: KEY.secret };
  const signer = new SignatureV4({ credentials, region: "any", service: "s3", sha256: Sha256, uriEscapePath: false });
  const headers = { host: "s3.test", "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
  const [path, date, expires] = ["/bucket/a%20key", NOW.toUTCString(), NOW / 1000 + 60];
  const request = { method: "GET", hostname: "s3.test", path, query: { versionId: "7" }, headers };
  const inHeader = `AWS KEY:${inVersion2(`GET\n\n\n${date}\n${path}?versionId=7`)}`;
  const inLink = {
    AWSAccessKeyId: "KEY",
    Expires: expires,
    Signature: inVersion2(`GET\n\n\n${expires}\n${path}?versionId=7`),
  };
  return [
    await signer.sign(request, { signingDate: NOW }),
    await signer.presign(request, { signingDate: NOW }),
    { ...request, headers: { host: "s3.test", date, authorization: inHeader } },
    { headers: { host: "s3.test" }, query: { ...request.query, ...inLink } },
  ].map((one) =>
    [
      "GET",
      `${path}?${new URLSearchParams(one.query)}`,
      ...Object.entries(one.headers).map((pair) => pair.join(" ")),
    ].join("\n"),
  );
}

/** How the bytes are cut up must not change what they are read as. */
async function readTwice(random, input, read) {
  const first = await read(inPieces(random, input));
  assert.deepEqual(await read(inPieces(random, input)).catch((cause) => ({ cause })), first);
}

const part = (name, value, more = "") =>
  `--edge\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n${value}\r\n`;
const tag = (name, ...content) => `<${name}>${content.join("")}</${name}>`;
const TAG = tag("Tag", tag("Key", "k"), tag("Value", "v&#43;"));

export const S3_TARGETS = {
  "aws-chunked": {
    samples: [
      "5\r\nhello\r\n0\r\nx-amz-checksum-crc32:AAAA\r\n\r\n",
      `a;chunk-signature=ab\r\n${"x".repeat(10)}\r\n0;chunk-signature=cd\r\n\r\n`,
    ],
    take: (input, random) =>
      readTwice(random, input, async (pieces) => {
        const trailers = new Map();
        return [Buffer.concat(await toArray(unframe(pieces, { hasTrailer: true }, trailers))), trailers];
      }),
  },
  signatures: {
    samples: await signedRequests(),
    take(input) {
      const [method, url, ...lines] = input.split("\n");
      const rawHeaders = lines.flatMap((line) => /^([^ ]*) ?(.*)$/s.exec(line).slice(1));
      const request = new S3Request({ method, url, rawHeaders });
      const { bucket, key } = request.target(HOSTS);
      if (claimOf(request, HOSTS)?.verify(KEY, NOW.getTime()))
        assert.deepEqual([method, bucket, key, request.query.get("versionId")], ["GET", "bucket", "a key", "7"]);
    },
  },
  forms: {
    samples: [
      `${part("key", "a/${filename}")}${part("acl", "private")}${part("file", "bytes\r\n--", '; filename="b.txt"')}--edge--\r\n`,
    ],
    async take(input, random) {
      const rawHeaders = ["content-type", "multipart/form-data; boundary=edge"];
      const { file } = await readForm(
        new S3Request({ method: "POST", url: "/b", rawHeaders }),
        inPieces(random, input),
      );
      assert(input.includes(Buffer.concat(await toArray(file)).toString("latin1")));
    },
  },
  "form policies": {
    samples: [
      JSON.stringify({
        expiration: "2031-01-01T00:00:00.000Z",
        conditions: [{ bucket: "bucket" }, ["starts-with", "$key", "a/"], ["content-length-range", 1, "100"]],
      }),
    ],
    take(input) {
      const policy = Buffer.from(input, "latin1").toString("base64");
      const fields = new Map(
        Object.entries({ awsaccesskeyid: "KEY", policy, signature: inVersion2(policy), key: "a/b" }),
      );
      claimOfForm({ fields }, "bucket").verify(KEY, NOW.getTime());
    },
  },
  "bucket policies": {
    samples: [
      { Action: ["s3:GetObject"], Principal: "*", Resource: "arn:aws:s3:::bucket/open/*" },
      {
        Action: "s3:ListBucket",
        Principal: { AWS: "*" },
        Resource: ["arn:aws:s3:::bucket"],
        Condition: { StringLike: { "s3:prefix": "open/*" } },
      },
    ].map((statement) => JSON.stringify({ Version: "2012-10-17", Statement: [{ Effect: "Allow", ...statement }] })),
    take: (input) => parsePolicy(utf8(input), "bucket"),
  },
  "lifecycle rules": {
    samples: [
      [
        tag("Filter", tag("And", tag("Prefix", "a/"), TAG, tag("ObjectSizeLessThan", 9))),
        tag("Expiration", tag("Days", 3)),
      ],
      [
        tag("Prefix"),
        tag("Expiration", tag("Date", "2031-01-01T00:00:00Z")),
        tag("NoncurrentVersionExpiration", tag("NoncurrentDays", 1)),
      ],
    ].map((parts) => tag("LifecycleConfiguration", tag("Rule", tag("ID", "r"), tag("Status", "Enabled"), ...parts))),
    take(input) {
      const read = (text) => rulesIn(readXml(text, "LifecycleConfiguration"));
      const rules = read(utf8(input));
      assert.doesNotThrow(() => assert.deepEqual(read(writeXml("LifecycleConfiguration", rulesAsXml(rules))), rules));
    },
  },
  "CORS rules": {
    samples: [
      tag(
        "CORSConfiguration",
        tag("CORSRule", tag("AllowedOrigin", "https://*.test"), tag("AllowedMethod", "PUT"), tag("MaxAgeSeconds", 5)),
      ),
    ],
    take: (input) => corsRulesIn(readXml(utf8(input), "CORSConfiguration")),
  },
  tags: { samples: [tag("Tagging", tag("TagSet", TAG))], take: (input) => tagsInXml(readXml(utf8(input), "Tagging")) },
  "keys files": {
    samples: [
      "# Keys\nONE a-secret-of-some-length role=read-only prefix=/team expires=2031-01-01\r\nTWO another-secret-as-long\n",
    ],
    take: (input) => parseKeys(utf8(input), "the file"),
  },
};
