import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { checkUnexpired, type Rights } from "../core/access.js";
import { asCairnError, type ErrorCode, messageOf } from "../core/errors.js";
import { CALLER_GONE } from "../rpc/failures.js";
import { openHttpListener } from "../servers/host/http-listener.js";
import { checkMayListen, isLoopback, type Security } from "../servers/host/security.js";

export interface HttpRequest {
  readonly query: URLSearchParams;
  /** Aborts when the caller is gone. */
  readonly signal: AbortSignal;
}

export interface HttpReply {
  /** 200 unless given. */
  readonly status?: number;
  /** Plain text unless given. */
  readonly type?: string;
  readonly headers?: OutgoingHttpHeaders;
  readonly body: string | Uint8Array;
}

/** What it throws is answered with the status for its code, and its message as text. */
export type HttpHandler<Request = HttpRequest> = (request: Request) => Promise<HttpReply> | HttpReply;

export interface HttpServer {
  /** With the port that was picked, and no final "/". */
  readonly url: string;
  /** Answers GET and HEAD for exactly this path, to anyone. */
  open(path: string, handler: HttpHandler): void;
  /**
   * Like `open`, but a cluster with a secret requires a valid bearer token. The handler checks whether its rights
   * suffice.
   */
  guarded(path: string, handler: HttpHandler<HttpRequest & { readonly rights: Rights; readonly token?: string }>): void;
  close(): void;
}

const STATUS_OF: Record<ErrorCode, number> = {
  invalid: 400,
  denied: 403,
  not_found: 404,
  condition_failed: 412,
  corrupt: 500,
  unavailable: 503,
  no_space: 507,
};

const HEADERS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };
const REQUEST_TIMEOUT_MS = 10_000;
const TIMEOUTS = { headersTimeout: REQUEST_TIMEOUT_MS, requestTimeout: REQUEST_TIMEOUT_MS };

export async function listenHttp(address: string, security: Security): Promise<HttpServer> {
  checkMayListen(address, security);
  const { keyring, identity, insecure } = security;
  const handlers = new Map<string, HttpHandler<HttpRequest & { token?: string }>>();

  async function replyTo({ method, url = "", headers }: IncomingMessage, signal: AbortSignal): Promise<HttpReply> {
    // A web page could otherwise point a name of its own at 127.0.0.1, and read whatever is served here.
    if (!keyring && !insecure && !namesLoopback(headers.host))
      return {
        status: 403,
        body: "Without a secret, this server answers only under a loopback name, such as localhost.\n",
      };
    const [, path = "", query] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
    const handler = handlers.get(path);
    if (!handler) return { status: 404, body: "There is no such page; try /metrics, /healthz or /readyz.\n" };
    if (method !== "GET" && method !== "HEAD")
      return { status: 405, headers: { allow: "GET, HEAD" }, body: "Only GET and HEAD are served.\n" };
    const token = /^Bearer +(.*)$/i.exec(headers.authorization ?? "")?.[1];
    return handler({ query: new URLSearchParams(query), signal, token });
  }

  function respond(request: IncomingMessage, response: ServerResponse): void {
    const caller = new AbortController();
    response.once("close", () => caller.abort(CALLER_GONE));
    replyTo(request, caller.signal)
      .catch((error: unknown): HttpReply => ({
        status: STATUS_OF[asCairnError(error).code],
        body: `${messageOf(error)}\n`,
      }))
      .then(({ status = 200, type = "text/plain; charset=utf-8", headers, body }) => {
        const content = { "content-type": type, "content-length": Buffer.byteLength(body) };
        response.writeHead(status, { ...HEADERS, ...content, ...headers }).end(body);
      })
      .catch(() => response.destroy());
  }

  const { url, close } = await openHttpListener(address, identity, TIMEOUTS, respond);
  return {
    url,
    open: (path, handler) => void handlers.set(path, handler),
    guarded(path, handler) {
      handlers.set(path, ({ token, ...request }) => {
        let rights: Rights;
        try {
          rights = keyring ? keyring.verify(token) : { role: "admin" };
          checkUnexpired(rights, Date.now());
        } catch (error) {
          const body = token ? messageOf(error) : 'This cluster needs a token; send "Authorization: Bearer TOKEN".';
          return { status: 401, headers: { "www-authenticate": "Bearer" }, body: `${body}\n` };
        }
        return handler({ ...request, rights, token });
      });
    },
    close,
  };
}

function namesLoopback(host = ""): boolean {
  try {
    return isLoopback(/:\d+$/.test(host) ? host : `${host}:80`);
  } catch {
    return false;
  }
}
