// What the SDK cannot be made to send: other framings, broken requests, and requests that stop half-way.
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { DeleteObjectCommand, GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import test from "ava";
import { GATEWAY_KEYS } from "../support/cluster.js";
import { bytesFor, digestOf, MiB } from "../support/data.js";
import { frame, openRequest, send, sha256Of } from "../support/raw-s3.js";
import { bytesOf, outcome, s3At, shareGateway, textOf } from "../support/s3.js";

await shareGateway(test, { domain: "other.test, s3.example.test", requestIdle: "2s" });

const UNSIGNED = { "x-amz-content-sha256": "UNSIGNED-PAYLOAD" };
const minutesAgo = (minutes) => new Date(Date.now() - minutes * 60_000);
const codeOf = async (response) => `${response.status} ${/<Code>(\w+)/.exec(await response.text())?.[1] ?? ""}`.trim();

test.serial.beforeEach(async ({ context }) => {
  const { s3, Bucket } = context;
  Object.assign(context, { object: { Bucket, Key: "key" }, url: `/${Bucket}/key` });
  await s3.putObject({ ...context.object, Body: "old" });
});

test.serial("only a request with a sound and timely signature is served", async (t) => {
  const { s3, gateway, url, object } = t.context;
  const put = async (options) => (await send(gateway, "PUT", url, { body: "new", ...options })).outcome;
  t.is(await put({ afterwards: { authorization: undefined } }), "403 AccessDenied");
  t.is(await put({ afterwards: { authorization: "Bearer signature" } }), "400 InvalidRequest");
  t.is(
    await put({ afterwards: { authorization: "AWS4-HMAC-SHA256 Credential=x" } }),
    "400 AuthorizationHeaderMalformed",
  );
  const repeating = "AWS4-HMAC-SHA256 Credential=a/20300101/b/s3/aws4_request, SignedHeaders=host;host, Signature=0";
  const afterwards = { authorization: repeating, "x-amz-date": "20300101T000000Z" };
  t.is(await put({ afterwards }), "400 AuthorizationHeaderMalformed");
  t.is(await put({ headers: { "x-amz-sdk-checksum-algorithm": "SHA256" } }), "400 InvalidRequest");
  t.is(await put({ keys: { ...GATEWAY_KEYS, accessKey: "OTHER" } }), "403 InvalidAccessKeyId");
  t.is(await put({ keys: { ...GATEWAY_KEYS, secretKey: "another secret" } }), "403 SignatureDoesNotMatch");
  for (const minutes of [16, -16]) t.is(await put({ signingDate: minutesAgo(minutes) }), "403 RequestTimeTooSkewed");
  t.is(
    await put({ headers: { "x-amz-meta-a": "1" }, afterwards: { "x-amz-meta-a": "2" } }),
    "403 SignatureDoesNotMatch",
  );
  t.is(await put({ afterwards: { "x-amz-meta-a": "1" } }), "403 AccessDenied");
  t.is(await put({ headers: { "x-amz-content-sha256": sha256Of("other") } }), "400 XAmzContentSHA256Mismatch");
  t.is(await textOf(s3, object), "old");
  t.is(await put({ signingDate: minutesAgo(14) }), "200");
  const skewed = s3At(gateway, { systemClockOffset: 3_600_000, region: "eu-west-1" });
  t.is(await outcome(skewed.getObject(object)), "403 RequestTimeTooSkewed");
  t.is(await textOf(skewed, object), "new", "the SDK has set its clock by the refusal");
});

test.serial("a presigned URL does what was signed, until it expires", async (t) => {
  const { s3, object } = t.context;
  const reading = await getSignedUrl(s3, new GetObjectCommand({ ...object, ResponseContentType: "a/b" }));
  const response = await fetch(reading);
  t.deepEqual([await response.text(), response.headers.get("content-type")], ["old", "a/b"]);
  t.is(await codeOf(await fetch(reading, { method: "DELETE" })), "403 SignatureDoesNotMatch");
  for (const [from, to] of [
    ["/key", "/other"],
    ["Expires=900", "Expires=901"],
    ["&x-id", "&acl&x-id"],
  ])
    t.is(await codeOf(await fetch(reading.replace(from, to))), "403 SignatureDoesNotMatch", to);
  t.is(
    await codeOf(await fetch(reading.replace("Expires=900", "Expires=604801"))),
    "400 AuthorizationQueryParametersError",
  );
  const signedAgo = async (minutes, expiresIn) =>
    codeOf(
      await fetch(
        await getSignedUrl(s3, new GetObjectCommand(object), { signingDate: minutesAgo(minutes), expiresIn }),
      ),
    );
  t.deepEqual(
    [await signedAgo(60, 7200), await signedAgo(2, 60), await signedAgo(-20, 60)],
    ["200", "403 AccessDenied", "403 AccessDenied"],
  );

  const writing = await getSignedUrl(s3, new PutObjectCommand({ ...object, Metadata: { a: "1" } }));
  const copying = { method: "PUT", headers: { "x-amz-copy-source": `${object.Bucket}/other` } };
  t.is(await codeOf(await fetch(writing, copying)), "403 AccessDenied");
  t.is(await codeOf(await fetch(writing, { method: "PUT", body: "new" })), "200");
  t.like(await s3.headObject(object), { ContentLength: 3, Metadata: { a: "1" } });
  const exact = await getSignedUrl(s3, new PutObjectCommand({ ...object, ChecksumCRC32: "y/Q5Jg==" }));
  t.is(await codeOf(await fetch(exact, { method: "PUT", body: "other" })), "400 BadDigest");
  t.is(await codeOf(await fetch(exact, { method: "PUT", body: "123456789" })), "200");
});

test.serial(
  "the bucket may be in the host's name, and beside --domain an unknown name is never guessed at",
  async (t) => {
    const { s3, gateway, Bucket, url, object } = t.context;
    const get = (host, path) => send(gateway, "GET", path, { headers: { host } });
    for (const domain of ["localhost:80", "S3.example.test", "127.0.0.1"]) {
      t.is((await get(`${Bucket}.${domain}`, "/key")).text, "old");
      t.regex((await get(`${Bucket}.${domain}`, "/")).text, /<Key>key<\/Key>/);
      t.is((await get(domain, url)).text, "old");
    }
    const elsewhere = await send(gateway, "DELETE", url, { headers: { host: "another.unknown.test" } });
    t.regex(elsewhere.text, /InvalidURI.*--domain/);
    t.is(await textOf(s3, object), "old");

    const lookup = (_name, { all }, found) =>
      all ? found(null, [{ address: "127.0.0.1", family: 4 }]) : found(null, "127.0.0.1", 4);
    const hosted = s3At(gateway.replace("127.0.0.1", "localhost"), { requestHandler: { httpAgent: { lookup } } });
    await hosted.putObject({ Bucket, Key: "a//b", Body: "hosted" });
    t.is(await textOf(s3, { Bucket, Key: "a//b" }), "hosted");
    hosted.destroy();
  },
);

test.serial(
  "aws-chunked bodies in all three forms are stored exactly, and a damaged one keeps the old object",
  async (t) => {
    const { s3, gateway, url, object } = t.context;
    const chunks = [bytesFor(1, 65_536), bytesFor(2, 300_000), Buffer.from("0\r\n\r\n")];
    const whole = Buffer.concat(chunks);
    const checksum = Buffer.from(crc32(whole).toString(16).padStart(8, "0"), "hex").toString("base64");
    const flipped = (body) => Buffer.concat([body.subarray(0, 200), Buffer.from([~body[200]]), body.subarray(201)]);
    for (const form of ["AWS4-HMAC-SHA256-PAYLOAD", "AWS4-HMAC-SHA256-PAYLOAD-TRAILER", "UNSIGNED-PAYLOAD-TRAILER"]) {
      const [signs, trails] = [form.includes("HMAC"), form.includes("TRAILER")];
      async function put({ change = (body) => body, value = checksum, length = whole.length } = {}) {
        const headers = {
          "x-amz-content-sha256": `STREAMING-${form}`,
          "content-encoding": "aws-chunked",
          "x-amz-decoded-content-length": String(length),
          ...(trails && { "x-amz-trailer": "x-amz-checksum-crc32" }),
        };
        const { request, signed, answer } = await openRequest(gateway, "PUT", url, { headers });
        request.end(change(await frame(signed, chunks, trails && value && `x-amz-checksum-crc32:${value}`)));
        return (await answer).outcome;
      }
      await s3.putObject({ ...object, Body: "old" });
      t.is(await put({ change: flipped }), signs ? "403 SignatureDoesNotMatch" : "400 BadDigest", form);
      t.is(
        await put({ change: (body) => body.subarray(0, body.indexOf("\r\n493e0") + 2) }),
        "400 IncompleteBody",
        form,
      );
      t.is(await put({ length: whole.length + 1 }), "400 IncompleteBody", form);
      if (trails) t.is(await put({ value: "AAAAAA==" }), "400 BadDigest", form);
      if (trails)
        t.is(await put({ value: "" }), signs ? "403 SignatureDoesNotMatch" : "400 MalformedTrailerError", form);
      t.is(await textOf(s3, object), "old");
      t.is(await put(), "200", form);
      t.is(digestOf(await bytesOf(s3, object)), digestOf(whole));
      t.like(await s3.headObject(object), { ContentEncoding: undefined });
    }
    const undeclared = { ...UNSIGNED, "x-amz-decoded-content-length": "1" };
    t.is(
      (await send(gateway, "PUT", url, { headers: undeclared, body: "1\r\na\r\n0\r\n\r\n" })).outcome,
      "400 InvalidRequest",
    );
  },
);

test.serial("a connection that is cut or falls silent keeps the old object", async (t) => {
  const { s3, gateway, url, object } = t.context;
  async function begin(sizeBytes, headers) {
    const opened = await openRequest(gateway, "PUT", url, { headers: { ...UNSIGNED, ...headers } });
    await new Promise((resolve) => opened.request.write(bytesFor("cut", sizeBytes), resolve));
    return opened;
  }
  for (const sizeBytes of [10, 4 * MiB])
    for (const headers of [{ "content-length": String(sizeBytes + 1) }, {}]) {
      const { request, answer } = await begin(sizeBytes, headers);
      request.socket.end();
      t.not(await answer.then(({ status }) => status, String), 200);
    }
  t.is((await (await begin(MiB, { "content-length": String(2 * MiB) })).answer).outcome, "400 RequestTimeout");

  const { request, answer } = await openRequest(gateway, "PUT", url);
  for (const name of ["content-length", "transfer-encoding"]) request.removeHeader(name);
  request.end();
  t.is((await answer).outcome, "411 MissingContentLength");
  t.is(await textOf(s3, object), "old");
});

test.serial("pipelined requests take effect in their order, and a flood of them ends the connection", async (t) => {
  const { s3, gateway, object } = t.context;
  async function lineFor(method, Command) {
    const { pathname, search } = new URL(await getSignedUrl(s3, new Command(object)));
    return `${method} ${pathname}${search} HTTP/1.1\r\nHost: ${gateway}\r\n`;
  }
  async function statusesOf(requests) {
    const socket = connect(Number(gateway.split(":")[1]), "127.0.0.1");
    let text = "";
    socket.on("data", (bytes) => (text += bytes)).on("error", () => {});
    socket.write(requests);
    await new Promise((resolve) => socket.once("close", resolve));
    return [...text.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, status]) => status).join(" ");
  }
  const put = `${await lineFor("PUT", PutObjectCommand)}Content-Length: 300000\r\n\r\n${"x".repeat(300_000)}`;
  const remove = await lineFor("DELETE", DeleteObjectCommand);
  t.is(await statusesOf(`${put}${remove}\r\n${put}${remove}Connection: close\r\n\r\n`), "200 204 200 204");
  t.is(await outcome(s3.headObject(object)), "404");
  t.notRegex(await statusesOf(`GET / HTTP/1.1\r\nHost: ${gateway}\r\n\r\n`.repeat(1000)), /(403 ){100}/);
});

test.serial("Expect: 100-continue is answered only if the request can go on", async (t) => {
  const { s3, gateway, url, object } = t.context;
  async function put(path, more) {
    const headers = { ...UNSIGNED, expect: "100-continue", "content-length": "3", ...more };
    const { request, answer } = await openRequest(gateway, "PUT", path, { headers });
    const invited = once(request, "continue").then(() => (request.end("new"), "invited"), String);
    return [await Promise.race([invited, answer.then(() => "not invited")]), (await answer).outcome];
  }
  t.deepEqual(await put("/missing/key"), ["not invited", "404 NoSuchBucket"]);
  t.deepEqual(await put(url, { "if-none-match": "*" }), ["not invited", "412 PreconditionFailed"]);
  t.deepEqual(await put(url), ["invited", "200"]);
  t.is(await textOf(s3, object), "new");
});

test.serial("a download that is read slowly goes on, and one that is not read is cut", async (t) => {
  const { s3, gateway, url, object } = t.context;
  const sizeBytes = 24 * MiB;
  await s3.putObject({ ...object, Body: bytesFor("slow", sizeBytes) });
  const link = new URL(await getSignedUrl(s3, new GetObjectCommand(object)));
  /** For three times --request-idle it reads at this pace, and then as fast as it can. */
  async function download(pauseMs) {
    const socket = connect(Number(link.port), link.hostname);
    socket.write(`GET ${url}${link.search} HTTP/1.1\r\nhost: ${gateway}\r\nconnection: close\r\n\r\n`);
    let [readBytes, slowMs] = [0, 6000];
    for await (const { length } of socket) {
      readBytes += length;
      if (slowMs > 0) await sleep(pauseMs(length));
      slowMs -= pauseMs(length);
    }
    return readBytes > sizeBytes;
  }
  t.deepEqual(await Promise.all([download((bytes) => bytes / 300), download(() => 8000)]), [true, false]);
});

test.serial("what is not implemented answers 501, and never falls through to a put or a delete", async (t) => {
  const { s3, gateway, Bucket, url, object } = t.context;
  for (const name of "acl tagging retention legal-hold policy cors lifecycle versioning object-lock".split(" "))
    for (const method of ["PUT", "POST"])
      for (const path of [url, `/${Bucket}`])
        t.regex(
          (await send(gateway, method, `${path}?${name}`, { body: "" })).outcome,
          /^(400|501) /,
          `${method} ${name}`,
        );
  for (const name of "acl retention legal-hold versioning object-lock".split(" "))
    for (const path of [url, `/${Bucket}`]) t.is((await send(gateway, "DELETE", `${path}?${name}`)).status, 501, name);
  for (const name of "renameObject restore attributes encryption website new-thing UploadId".split(" "))
    for (const method of ["PUT", "DELETE", "POST"])
      for (const path of [url, `/${Bucket}`])
        t.is(
          (await send(gateway, method, `${path}?${name}`, { body: "" })).outcome,
          "501 NotImplemented",
          `${method} ${name}`,
        );
  for (const [method, query] of [
    ["GET", "torrent"],
    ["PUT", "partNumber=1"],
    ["PUT", "versionId=null"],
    ["DELETE", "uploads"],
    ["DELETE", "partNumber=1"],
  ])
    t.is(
      (await send(gateway, method, `${url}?${query}`, { body: "" })).outcome,
      "501 NotImplemented",
      `${method} ${query}`,
    );
  for (const query of ["uploadId", "uploadId=&partNumber=1"])
    t.not((await send(gateway, "PUT", `${url}?${query}`, { body: "" })).status, 200);
  t.is((await send(gateway, "DELETE", `${url}?uploadId`)).outcome, "404 NoSuchUpload");
  t.is((await send(gateway, "PUT", url, { headers: { "content-range": "bytes 0-0/3" }, body: "x" })).status, 501);
  const tagged = { Bucket: "tagged", CreateBucketConfiguration: { Tags: [{ Key: "a", Value: "b" }] } };
  t.is(await outcome(s3.createBucket(tagged)), "501 NotImplemented");
  t.is((await send(gateway, "PATCH", url)).outcome, "405 MethodNotAllowed");

  const wishes = [
    { ACL: "public-read-write" },
    { GrantRead: "id=other" },
    { ServerSideEncryption: "AES256" },
    { WriteOffsetBytes: 3 },
    { ChecksumSHA512: "AAAA" },
  ];
  for (const wish of wishes)
    t.is(await outcome(s3.putObject({ ...object, Body: "new", ...wish })), "501 NotImplemented");
  t.is(await outcome(s3.deleteObject({ ...object, IfMatchSize: 1 })), "501 NotImplemented");
  t.is(await outcome(s3.putObject({ ...object, Body: "new", StorageClass: "GLACIER" })), "400 InvalidStorageClass");
  t.is(await textOf(s3, object), "old");
  t.like(await s3.getObjectTagging(object), { TagSet: [] });
  t.is(await outcome(s3.putObject({ ...object, Body: "new", ACL: "private", StorageClass: "STANDARD" })), "ok");
});

test.serial("XML is read strictly, within a limit, and with no declared entities", async (t) => {
  const { s3, gateway, Bucket, object } = t.context;
  const post = async (body, headers) => (await send(gateway, "POST", `/${Bucket}?delete`, { body, headers })).outcome;
  const naming = (key) => `<Delete><Object><Key>${key}</Key></Object></Delete>`;
  const malformed = [
    `<!DOCTYPE Delete [<!ENTITY e "key">]>${naming("&e;")}`,
    naming("&e;"),
    naming("\u0001".repeat(MiB)),
    naming("key").slice(0, -1),
    naming("key</Key><Key>other"),
    naming("key<b/>"),
    naming("key").replaceAll("Delete", "Other"),
    naming("key").replace("<Object>", `${"<a>".repeat(100_000)}${"</a>".repeat(100_000)}<Object>`),
    Buffer.from(naming("key\xff"), "latin1"),
    "",
  ];
  for (const body of malformed) t.is(await post(body), "400 MalformedXML", String(body).slice(0, 80));
  const large = naming("key") + " ".repeat(8 * MiB);
  for (const headers of [{}, { "transfer-encoding": "chunked" }])
    t.is(await post(large, { connection: "keep-alive", ...headers }), "400 MaxMessageLengthExceeded");
  t.is(await post(naming("key"), { "content-md5": "1B2M2Y8AsgTpgAmY7PhCfg==" }), "400 BadDigest");
  t.is(await post(naming(" key ")), "200");
  t.is(await textOf(s3, object), "old");
  t.is(await post(naming("&#107;<![CDATA[e]]>y")), "200");
  t.is(await outcome(s3.headObject(object)), "404");
});

test.serial("an error has S3's form, and the caller's text in it stays text", async (t) => {
  const { gateway, Bucket } = t.context;
  const { status, headers, text } = await send(gateway, "GET", `/${Bucket}/%3Cb%3E%1B`);
  t.deepEqual([status, headers["content-type"]], [404, "application/xml"]);
  const fields = [
    "<Code>NoSuchKey</Code>",
    `<Message>There is no object at &quot;/${Bucket}/&lt;b&gt;\\u001b&quot;.</Message>`,
    `<Resource>/${Bucket}/%3Cb%3E%1B</Resource>`,
    `<RequestId>${headers["x-amz-request-id"]}</RequestId>`,
  ];
  t.is(text, `<?xml version="1.0" encoding="UTF-8"?>\n<Error>${fields.join("")}</Error>`);
  const huge = await send(gateway, "GET", "/", { headers: { "x-huge": "x".repeat(40_000) } });
  t.is(huge.outcome, "400 RequestHeaderSectionTooLarge");
  for (const key of ["%ff", "%", "%ed%a0%80"])
    t.is((await send(gateway, "GET", `/${Bucket}/${key}`)).outcome, "400 InvalidURI");
});
