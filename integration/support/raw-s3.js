// Requests that no SDK would make. They are signed by Amazon's own signer, so the gateway is not checked against itself.
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { buffer } from "node:stream/consumers";
import { SignatureV4 } from "@smithy/signature-v4";
import { credentialsOf } from "./s3.js";

class Sha256 {
  constructor(key) {
    this.hash = key ? createHmac("sha256", key) : createHash("sha256");
  }

  update(bytes) {
    this.hash.update(bytes);
  }

  async digest() {
    return this.hash.digest();
  }
}

export const sha256Of = (bytes) => createHash("sha256").update(bytes).digest("hex");

function signerFor(keys) {
  const settings = { service: "s3", region: "us-east-1", uriEscapePath: false };
  return new SignatureV4({ ...settings, credentials: credentialsOf(keys), sha256: Sha256 });
}

/** Opens a signed request, and sends nothing of its body. `afterwards` are headers that the signature does not cover. */
export async function openRequest(address, method, url, { headers, body, keys, signingDate, afterwards } = {}) {
  const [path, search] = url.split("?");
  const query = Object.fromEntries(new URLSearchParams(search));
  const unsigned = { method, path, query, body, headers: { host: address, ...headers } };
  const signed = (await signerFor(keys).sign(unsigned, { signingDate })).headers;
  // Node sends one byte for each character.
  const sent = Object.entries({ ...signed, ...afterwards })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name, Buffer.from(value).toString("latin1")]);
  const [host, port] = address.split(":");
  const request = httpRequest({ host, port, method, path: url, headers: Object.fromEntries(sent), agent: false });
  return { request, signed, answer: answerTo(request) };
}

/** Resolves to `{ status, headers, text, outcome }`, where `outcome` is "STATUS Code". */
export async function send(address, method, url, options = {}) {
  const { request, answer } = await openRequest(address, method, url, options);
  request.end(options.body === undefined ? undefined : Buffer.from(options.body));
  return answer;
}

async function answerTo(request) {
  const [response] = await once(request, "response");
  request.on("error", () => {});
  const { statusCode: status, headers } = response;
  const text = String(await buffer(response));
  return { status, headers, text, outcome: `${status} ${/<Error><Code>(\w+)</.exec(text)?.[1] ?? ""}`.trim() };
}

/** The chunks and the trailer line in `aws-chunked` form. They are signed if the request's `signed` headers say so. */
export async function frame(signed, chunks, trailer) {
  const signs = signed["x-amz-content-sha256"].includes("HMAC");
  const [, scope, seed] = /Credential=\w+\/([^,]+),.*Signature=(\w+)/.exec(signed.authorization);
  let previous = seed;
  async function sign(kind, ...hashes) {
    const text = [`AWS4-HMAC-SHA256-${kind}`, signed["x-amz-date"], scope, previous, ...hashes].join("\n");
    const signingDate = new Date(scope.replace(/^(....)(..)(..).*/, "$1-$2-$3"));
    return (previous = await signerFor().sign(text, { signingDate }));
  }
  const pieces = [];
  for (const chunk of [...chunks, ""]) {
    const signature = signs ? `;chunk-signature=${await sign("PAYLOAD", sha256Of(""), sha256Of(chunk))}` : "";
    pieces.push(`${chunk.length.toString(16)}${signature}\r\n`, chunk, chunk.length > 0 ? "\r\n" : "");
  }
  if (trailer) pieces.push(`${trailer}\r\n`);
  if (trailer && signs) pieces.push(`x-amz-trailer-signature:${await sign("TRAILER", sha256Of(`${trailer}\n`))}\r\n`);
  return Buffer.concat([...pieces, "\r\n"].map((piece) => Buffer.from(piece)));
}
