import { once } from "node:events";
import { request as plainRequest } from "node:http";
import { request as tlsRequest } from "node:https";
import { text } from "node:stream/consumers";
import { eventually } from "./wait.js";

/** Resolves to `{ status, headers, body }`. Unlike fetch, it takes an authority and any Host header. */
export async function httpGet(url, { token, headers, ...options } = {}) {
  const request = (url.startsWith("https:") ? tlsRequest : plainRequest)(url, {
    agent: false,
    headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
    ...options,
  });
  const [response] = await once(request.end(), "response");
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** Where a server's latest run serves HTTP, by its log or by the next steps that `dev` prints. */
export function httpUrlOf(server) {
  return eventually(() => server.log.match(/https?:\/\/127\.0\.0\.1:\d+(?=["/])/g)?.at(-1), {
    what: "an HTTP address",
  });
}
