// Links and forms, made as Amazon's reference describes them. `npm run s3-clients` has those of boto3 and s3cmd.
import { createHmac } from "node:crypto";
import { GATEWAY_KEYS } from "./cluster.js";

export function signInVersion2(text, { secretKey } = GATEWAY_KEYS) {
  return createHmac("sha1", secretKey).update(text).digest("base64");
}

/** `resource` is the path, with any parameters that are signed. */
export function linkInVersion2(gateway, method, resource, expires = Math.floor(Date.now() / 1000) + 600) {
  const Signature = signInVersion2(`${method}\n\n\n${expires}\n${resource}`);
  const query = new URLSearchParams({ AWSAccessKeyId: GATEWAY_KEYS.accessKey, Expires: expires, Signature });
  return `http://${gateway}${resource}${resource.includes("?") ? "&" : "?"}${query}`;
}

export function formInVersion2(conditions, { expiresMs = Date.now() + 600_000, keys = GATEWAY_KEYS } = {}) {
  const policy = Buffer.from(JSON.stringify({ expiration: new Date(expiresMs), conditions })).toString("base64");
  return { AWSAccessKeyId: keys.accessKey, policy, signature: signInVersion2(policy, keys) };
}
