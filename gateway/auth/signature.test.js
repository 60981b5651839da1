// The signatures are those of the chunked uploads in Amazon's S3 API reference.
import test from "ava";
import fc from "fast-check";
import { AccessKey } from "#gateway/auth/keys.js";
import { authParamsOf } from "#gateway/auth/params.js";
import { authenticate } from "#gateway/auth/signature.js";
import { openPayload } from "#gateway/body/payload.js";
import { S3Request } from "#gateway/http/request.js";

const KEY = new AccessKey("EXAMPLE", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY", { role: "read-write" });

const EXAMPLES = {
  "without a trailer": {
    headers: { "content-length": "66824", "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" },
    signatures: [
      "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
      "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
      "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
      "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
    ],
    trailer: "",
  },
  "with a trailer": {
    headers: {
      "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
      "x-amz-trailer": "x-amz-checksum-crc32c",
    },
    signatures: [
      "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
      "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
      "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
      "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
    ],
    trailer:
      "x-amz-checksum-crc32c:sOO8/Q==\r\n" +
      "x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n",
  },
};

function bodyOf({ signatures, trailer }) {
  const chunk = (size, signature) => `${size.toString(16)};chunk-signature=${signature}\r\n${"a".repeat(size)}`;
  return `${chunk(65_536, signatures[1])}\r\n${chunk(1024, signatures[2])}\r\n${chunk(0, signatures[3])}${trailer}\r\n`;
}

async function receive({ headers, signatures }, pieces) {
  const signed = {
    ...headers,
    "content-encoding": "aws-chunked",
    host: "s3.amazonaws.com",
    "x-amz-date": "20130524T000000Z",
    "x-amz-decoded-content-length": "66560",
    "x-amz-storage-class": "REDUCED_REDUNDANCY",
  };
  const authorization =
    "AWS4-HMAC-SHA256 Credential=EXAMPLE/20130524/us-east-1/s3/aws4_request," +
    `SignedHeaders=${Object.keys(signed).sort().join(";")},Signature=${signatures[0]}`;
  const rawHeaders = Object.entries({ "content-length": "0", ...signed, authorization }).flat();
  const request = new S3Request({ method: "PUT", url: "/examplebucket/chunkObject.txt", rawHeaders });
  const signature = authenticate(request, authParamsOf(request), KEY, Date.parse("2013-05-24"));
  async function* incoming() {
    for (const piece of pieces) yield Buffer.from(piece, "latin1");
  }
  let content = "";
  for await (const bytes of (await openPayload({ request, signature, incoming: incoming() })).bytes) content += bytes;
  return content;
}

for (const [name, example] of Object.entries(EXAMPLES)) {
  const body = bodyOf(example);
  const framing = [...body.matchAll(/[^a]|(?<!a)a/g)].map(({ index }) => index);

  test(`Amazon's example ${name} is read wherever the network cuts it`, async (t) => {
    const property = fc.asyncProperty(fc.subarray(framing), async (cuts) => {
      const pieces = [0, ...cuts].map((start, index) => body.slice(start, cuts[index]));
      t.true((await receive(example, pieces)) === "a".repeat(66_560));
    });
    await fc.assert(property, { seed: 1, numRuns: 30 });
  });

  test(`Amazon's example ${name} is refused with any byte changed, or cut short anywhere`, async (t) => {
    // Only the last line ends may be missing.
    for (const at of framing.filter((index) => index < body.trimEnd().length)) {
      const changed = body.slice(0, at) + (body[at] === "7" ? "8" : "7") + body.slice(at + 1);
      for (const sent of [changed, body.slice(0, at)]) {
        const { status } = await t.throwsAsync(receive(example, [sent]), undefined, `at ${at}`);
        t.true(status >= 400 && status !== 500);
      }
    }
  });
}
