// An upload from a form is a put whose headers are the form's fields.
import type { Call } from "../call.js";
import { S3Error } from "../errors.js";
import { percentEncodePath, S3Request } from "../http/request.js";
import { readXml } from "../http/xml.js";
import { CONTENT_HEADERS } from "../objects/metadata.js";
import { storeObject } from "../objects/put.js";
import { tagsInXml } from "../objects/tags.js";
import type { Form } from "./form.js";
import { type SizeRange, sizeRangeOf } from "./form-policy.js";

/** For a form whose signature has been verified. */
export function asPut(call: Call, form: Form): Call {
  const { fields } = form;
  const key = fields.get("key");
  if (!key) throw new S3Error("InvalidArgument", 'The form needs the field "key", before the file.');
  const headers = new Map([["transfer-encoding", "chunked"]]);
  for (const [name, value] of fields) {
    if (name === "acl") headers.set("x-amz-acl", value);
    else if (name === "tagging") headers.set("x-amz-tagging", tagsAsHeader(value));
    else if (/^(x-amz-|content-md5$)/.test(name) || CONTENT_HEADERS.includes(name)) headers.set(name, value);
  }
  const rawHeaders = [...headers].flat().map((text) => Buffer.from(text).toString("latin1"));
  const request = new S3Request({ method: "POST", url: "/", rawHeaders });
  return { ...call, key, request, incoming: within(sizeRangeOf(form), form.file) };
}

function tagsAsHeader(xml: string): string {
  return new URLSearchParams(
    tagsInXml(readXml(xml, "Tagging")).map(([key, value]): [string, string] => [key, value]),
  ).toString();
}

async function* within({ leastBytes, mostBytes }: SizeRange, file: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let sizeBytes = 0;
  for await (const piece of file) {
    if ((sizeBytes += piece.length) > mostBytes)
      throw new S3Error("EntityTooLarge", `The form's policy allows a file of up to ${mostBytes} bytes.`);
    yield piece;
  }
  if (sizeBytes < leastBytes)
    throw new S3Error("EntityTooSmall", `The form's policy asks for a file of ${leastBytes} bytes or more.`);
}

/** `bucketUrl` is where the form was sent. */
export async function postObject(call: Call, { fields }: Form, bucketUrl: string): Promise<void> {
  const { bucket, key, reply } = call;
  const headers = await storeObject(call);
  const location = `${bucketUrl.replace(/\/$/, "")}/${percentEncodePath(key)}`;
  const redirect = fields.get("success_action_redirect") ?? fields.get("redirect") ?? "";
  if (/^https?:/i.test(redirect) && URL.canParse(redirect)) {
    const url = new URL(redirect);
    const outcome = new URLSearchParams({ bucket, key, etag: headers.etag });
    url.search += `${url.search ? "&" : ""}${outcome.toString()}`;
    return reply.empty(303, { ...headers, location: url.href });
  }
  const status = fields.get("success_action_status");
  if (status !== "201") return reply.empty(status === "200" ? 200 : 204, { ...headers, location });
  const result = { Location: location, Bucket: bucket, Key: key, ETag: headers.etag };
  reply.xml("PostResponse", result, { ...headers, location }, 201);
}
