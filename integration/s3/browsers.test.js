// CORS, forms and Signature Version 2.
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { PutObjectCommand } from "@aws-sdk/client-s3";
import { createPresignedPost } from "@aws-sdk/s3-presigned-post";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import test from "ava";
import { launchBrowser, openPage } from "../support/browser.js";
import { GATEWAY_KEYS } from "../support/cluster.js";
import { bytesFor, digestOf, MiB } from "../support/data.js";
import { ServerProcess } from "../support/processes.js";
import { send } from "../support/raw-s3.js";
import { bytesOf, outcome, s3At, shareGateway, textOf } from "../support/s3.js";
import { formInVersion2, linkInVersion2, signInVersion2 } from "../support/s3-version-2.js";

await shareGateway(test);

const codeOf = async (response) =>
  `${response.status} ${/<Error><Code>(\w+)/.exec(await response.text())?.[1] ?? ""}`.trim();

function formOf(fields, content = "new") {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) if (value !== undefined) body.append(name, value);
  if (content !== null) body.append("file", new Blob([content]), "a rather long name.txt");
  body.append("submit", "ignored");
  return body;
}

function post({ context: { gateway, Bucket } }, fields, content) {
  return fetch(`http://${gateway}/${Bucket}`, { method: "POST", body: formOf(fields, content), redirect: "manual" });
}

test.serial("a page on another origin uploads by script and by form, as far as the rules let it", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  const site = createServer((_, response) => response.setHeader("content-type", "text/html").end("<body></body>"));
  await once(site.listen(0, "127.0.0.1"), "listening");
  const browser = await launchBrowser();
  t.teardown(async () => (await browser.close(), site.close()));
  const origin = `http://127.0.0.1:${site.address().port}`;
  const { page } = await openPage(browser, origin);
  const inPage = (url, options) =>
    page.evaluate(
      ([url, options]) =>
        fetch(url, options).then(
          ({ status, headers }) => `${status} ${headers.get("etag")}`,
          () => "blocked",
        ),
      [url, options],
    );
  const link = await getSignedUrl(s3, new PutObjectCommand({ Bucket, Key: "script" }));
  const put = { method: "PUT", body: "by script", headers: { "content-type": "text/x-mine" } };
  t.is(await inPage(link, put), "blocked");
  t.is(await outcome(s3.headObject({ Bucket, Key: "script" })), "404");
  const rule = {
    AllowedOrigins: [origin],
    AllowedMethods: ["PUT", "GET"],
    AllowedHeaders: ["Content-*"],
    ExposeHeaders: ["ETag"],
  };
  await s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules: [rule] } });
  t.regex(await inPage(link, put), /^200 "[\da-f]{32}"$/);
  t.is(await inPage(link, { ...put, headers: { other: "1" } }), "blocked");
  t.is(await inPage(`http://${gateway}/${Bucket}/script`), "403 null");
  t.is(await inPage(linkInVersion2(gateway, "DELETE", `/${Bucket}/script`), { method: "DELETE" }), "blocked");
  t.is(await textOf(s3, { Bucket, Key: "script" }), "by script");

  const Fields = { success_action_redirect: `${origin}/done?a=1` };
  const { url, fields } = await createPresignedPost(s3, { Bucket, Key: "up/${filename}", Fields });
  const inputs = Object.entries(fields).map(([name, value]) => `<input type="hidden" name="${name}" value="${value}">`);
  await page.setContent(
    `<meta charset="utf-8"><form action="${url}" method="post" enctype="multipart/form-data" accept-charset="utf-8">
     ${inputs.join("")}<input type="file" name="file"><input type="submit" name="submit"></form>`,
  );
  const buffer = bytesFor("form", 3 * MiB);
  await page.locator("[type=file]").setInputFiles({ name: "é $&.bin", mimeType: "image/png", buffer });
  await Promise.all([page.waitForURL(/done/), page.locator("[type=submit]").click()]);
  t.like(Object.fromEntries(new URL(page.url()).searchParams), { a: "1", bucket: Bucket, key: "up/é $&.bin" });
  t.is(digestOf(await bytesOf(s3, { Bucket, Key: "up/é $&.bin" })), digestOf(buffer));
});

test.serial("the first rule that fits answers a preflight, and wrong rules are refused", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  const set = (...CORSRules) => outcome(s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } }));
  const preflight = (origin, method) =>
    fetch(`http://${gateway}/${Bucket}/key`, {
      method: "OPTIONS",
      headers: { origin, "access-control-request-method": method },
    });
  t.is(await outcome(s3.getBucketCors({ Bucket })), "404 NoSuchCORSConfiguration");
  const rules = [
    { ID: "ours", AllowedOrigins: ["https://*.example.com"], AllowedMethods: ["PUT", "GET"], MaxAgeSeconds: 0 },
    { AllowedOrigins: ["*"], AllowedMethods: ["GET"] },
  ];
  t.is(await set(...rules), "ok");
  for (const wrong of [
    { AllowedMethods: ["PATCH"] },
    { AllowedOrigins: ["*.*"] },
    { ExposeHeaders: ["x-*"] },
    { ExposeHeaders: ["a\nb"] },
  ])
    t.is(await set({ ...rules[0], ...wrong }), "400 InvalidRequest");
  t.is(await set(...Array(101).fill(rules[0])), "400 MalformedXML");
  t.deepEqual((await s3.getBucketCors({ Bucket })).CORSRules, rules);
  t.like(Object.fromEntries((await preflight("https://a.example.com", "GET")).headers), {
    "access-control-allow-origin": "https://a.example.com",
    "access-control-allow-methods": "PUT, GET",
    "access-control-allow-credentials": "true",
    "access-control-max-age": "0",
  });
  t.is((await preflight("https://other.test", "GET")).headers.get("access-control-allow-origin"), "*");
  t.is(await codeOf(await preflight("https://a.example.com.other.test", "PUT")), "403 AccessForbidden");
  t.is(await codeOf(await fetch(`http://${gateway}/${Bucket}`, { method: "OPTIONS" })), "400 BadRequest");
  await s3.deleteBucketCors({ Bucket });
  t.is(await codeOf(await preflight("https://a.example.com", "GET")), "403 AccessForbidden");
});

test.serial("a form writes only what its policy allows, and only if it is whole", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  const object = { Bucket, Key: "up/key" };
  await s3.putObject({ ...object, Body: "old" });
  const open = ["acl", "tagging", "x-amz-meta-a", "success_action_status", "Content-MD5"].map((name) => [
    "starts-with",
    `$${name}`,
    "",
  ]);
  const conditions = [
    { bucket: Bucket },
    ["starts-with", "$key", "up/"],
    ["starts-with", "$Content-Type", "image/"],
    ["content-length-range", 2, MiB],
    ...open,
  ];
  const sound = { key: "up/key", "Content-Type": "image/png", ...formInVersion2(conditions) };
  for (const [change, expected, content] of [
    [{ key: "other" }, "403 AccessDenied"],
    [{ "Content-Type": "image/png,text/html" }, "403 AccessDenied"],
    [{ "x-amz-meta-b": "1" }, "403 AccessDenied"],
    [{ signature: signInVersion2("other") }, "403 SignatureDoesNotMatch"],
    [{ AWSAccessKeyId: "nobody" }, "403 InvalidAccessKeyId"],
    [{ AWSAccessKeyId: undefined, policy: undefined, signature: undefined }, "403 AccessDenied"],
    [formInVersion2(conditions, { expiresMs: Date.now() - 1000 }), "403 AccessDenied"],
    [formInVersion2(conditions.slice(1)), "403 AccessDenied"],
    [formInVersion2([{ bucket: "other" }, ...conditions.slice(1)]), "403 AccessDenied"],
    [formInVersion2([...conditions, ["in", "$key", "x"]]), "400 InvalidPolicyDocument"],
    [{ signature: undefined }, "400 InvalidArgument"],
    [{ Key: "up/twice" }, "400 InvalidArgument"],
    [{ "Content-MD5": "1B2M2Y8AsgTpgAmY7PhCfg==" }, "400 BadDigest"],
    [{ "x-ignore-long": "x".repeat(30_000) }, "400 MaxPostPreDataLengthExceededError"],
    [{ "x-ignore-names": "${filename}".repeat(1500) }, "400 MaxPostPreDataLengthExceededError"],
    [{}, "400 InvalidArgument", null],
    [{}, "400 EntityTooSmall", "1"],
    [{}, "400 EntityTooLarge", bytesFor("large", MiB + 1)],
  ])
    t.is(await codeOf(await post(t, { ...sound, ...change }, content)), expected, JSON.stringify(change).slice(0, 100));

  const whole = new Response(formOf(sound, "x".repeat(500_000)));
  const [headers, bytes] = [
    { "content-type": whole.headers.get("content-type") },
    Buffer.from(await whole.arrayBuffer()),
  ];
  for (const body of [bytes.subarray(0, 400_000), bytes.subarray(0, 100), "no form"])
    t.regex(await codeOf(await fetch(`http://${gateway}/${Bucket}`, { method: "POST", headers, body })), /^400 /);
  const socket = connect(Number(gateway.split(":")[1]), "127.0.0.1").on("error", () => {});
  socket.write(
    `POST /${Bucket} HTTP/1.1\r\nhost: h\r\ncontent-type: ${headers["content-type"]}\r\ncontent-length: ${bytes.length}\r\n\r\n`,
  );
  await once(socket.resume().end(bytes.subarray(0, 400_000)), "close");
  t.is(await textOf(s3, object), "old");

  const tagging = "<Tagging><TagSet><Tag><Key>a b</Key><Value>+</Value></Tag></TagSet></Tagging>";
  const created = await post(t, {
    ...sound,
    acl: "public-read",
    tagging,
    "x-amz-meta-a": "1",
    success_action_status: "201",
  });
  t.regex(`${created.status} ${await created.text()}`, /^201 .*<Key>up\/key<\/Key><ETag>/s);
  t.is(await (await fetch(created.headers.get("location"))).text(), "new");
  t.like(await s3.headObject(object), { ContentType: "image/png", Metadata: { a: "1" } });
  t.deepEqual((await s3.getObjectTagging(object)).TagSet, [{ Key: "a b", Value: "+" }]);
  t.is((await post(t, sound)).status, 204);
});

test.serial("Signature Version 2 holds in headers and links, and a link does only what it was made for", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  const path = `/${Bucket}/a%20b`;
  function signed(method, date, { signedMeta = "1" } = {}) {
    const signature = signInVersion2(
      `${method}\n\ntext/plain\n${date.toUTCString()}\nx-amz-meta-a:${signedMeta}\n${path}`,
    );
    const headers = {
      date: date.toUTCString(),
      "content-type": "text/plain",
      "x-amz-meta-a": "1",
      authorization: `AWS ${GATEWAY_KEYS.accessKey}:${signature}`,
    };
    return fetch(`http://${gateway}${path}`, { method, headers, body: "text" }).then(codeOf);
  }
  t.is(await signed("PUT", new Date(), { signedMeta: "2" }), "403 SignatureDoesNotMatch");
  t.is(await signed("PUT", new Date(Date.now() - 3_600_000)), "403 RequestTimeTooSkewed");
  t.is(await signed("PUT", new Date()), "200");

  t.is(await (await fetch(linkInVersion2(gateway, "GET", path))).text(), "text");
  t.is(await codeOf(await fetch(linkInVersion2(gateway, "GET", path, 1000))), "403 AccessDenied");
  const writing = linkInVersion2(gateway, "PUT", path);
  for (const added of [
    "acl",
    "legal-hold",
    "retention",
    "tagging",
    "x-amz-acl=public-read",
    `x-amz-copy-source=${Bucket}/x`,
  ])
    t.is(await codeOf(await fetch(`${writing}&${added}`, { method: "PUT" })), "403 SignatureDoesNotMatch", added);
  t.is(await codeOf(await fetch(writing, { method: "DELETE" })), "403 SignatureDoesNotMatch");
  const pinned = linkInVersion2(gateway, "GET", `${path}?response-expires=0&versionId=null`);
  t.is(await codeOf(await fetch(pinned)), "200");
  t.is(await codeOf(await fetch(pinned.replace("&versionId=", "%26versionId="))), "400 InvalidArgument");
  t.is(await textOf(s3, { Bucket, Key: "a b" }), "text");
});

test.serial("an operator can forbid public access and Signature Version 2", async (t) => {
  const { s3, dev, Bucket } = t.context;
  const flags = { nameserver: dev.address, listen: "127.0.0.1:0", forbidPublic: true, forbidSignatureV2: true };
  const strict = new ServerProcess("gateway", { ...flags, ...GATEWAY_KEYS });
  t.teardown(() => strict.kill());
  const { address } = await strict.start();
  const open = { Bucket, Key: "key", Body: "text", ACL: "public-read" };
  await s3.putObject(open);
  t.is(await codeOf(await fetch(`http://${address}/${Bucket}/key`)), "403 AccessDenied");
  t.is(await outcome(s3At(address).putObject(open)), "403 AccessDenied");
  t.is(await codeOf(await fetch(linkInVersion2(address, "GET", `/${Bucket}/key`))), "400 InvalidRequest");
  const form = { key: "key", ...formInVersion2([{ bucket: Bucket }, { key: "key" }]) };
  t.is(await codeOf(await post({ context: { gateway: address, Bucket } }, form)), "400 InvalidRequest");
  t.is(await textOf(s3At(address), { Bucket, Key: "key" }), "text");
});

test.serial("without --domain, a request to any name is in path style", async (t) => {
  const { s3, gateway, Bucket } = t.context;
  await s3.putObject({ Bucket, Key: "key", Body: "text" });
  t.is((await send(gateway, "GET", `/${Bucket}/key`, { headers: { host: "cairn.storage.svc:7490" } })).text, "text");
  t.is((await send(gateway, "GET", "/key", { headers: { host: `${Bucket}.localhost` } })).text, "text");
});
