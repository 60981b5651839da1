import type { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { authorize, checkUnexpired, type Rights, type Role } from "../core/access.js";
import { bareHost, parseAddress } from "../core/address.js";
import { asCairnError, CairnError, type ErrorCode, hasCode, messageOf } from "../core/errors.js";
import { type Doorkeeper, IN_AN_OUTAGE_TOO } from "../rpc/doorkeeper.js";
import { CALLER_GONE } from "../rpc/failures.js";
import { oneAtATimePerConnection, openHttpListener } from "../servers/host/http-listener.js";
import { checkMayListen, isLoopback, type Security } from "../servers/host/security.js";
import { cutWhenUnread } from "../servers/host/slow-readers.js";

export interface HttpRequest {
  readonly query: URLSearchParams;
  readonly headers: IncomingHttpHeaders;
  /** It fails if the caller leaves before its end. */
  readonly body: AsyncIterable<Uint8Array>;
  readonly from: string | undefined;
  /** Aborts when the caller is gone. */
  readonly signal: AbortSignal;
}

export interface GuardedRequest extends HttpRequest {
  readonly rights: Rights;
  /** Undefined if the cluster has no secret. */
  readonly token?: string;
}

export interface HttpReply {
  /** 200 unless given. */
  readonly status?: number;
  /** Plain text unless given. */
  readonly type?: string;
  /** A stream's include its length. */
  readonly headers?: OutgoingHttpHeaders;
  readonly body: string | Uint8Array | Readable;
}

/** What it throws is answered with the status for its code, and its message as text. */
export type HttpHandler<Request = HttpRequest> = (request: Request) => Promise<HttpReply> | HttpReply;

export interface HttpServer {
  /** With the port that was picked, and no final "/". */
  readonly url: string;
  /** Answers GET and HEAD to anyone: for exactly this path, or for any name in it if it is a folder other than "/". */
  open(path: string, handler: HttpHandler): void;
  /**
   * Like `open`, but a cluster with a secret requires a bearer token of that role. It is let through while no leader can
   * say whether it is revoked, so a handler must show files only by calls that it makes with the token.
   */
  guarded(path: string, role: Role, handler: HttpHandler<GuardedRequest>): void;
  /** Like `guarded`, for POST. No page of another site can make such a request. */
  changing(path: string, role: Role, handler: HttpHandler<GuardedRequest>): void;
  /** With no token to lack, another site could point a name of its own at this machine, and act as the page. */
  refuseForeignName(headers: IncomingHttpHeaders): void;
  /** One that is not foreign. */
  addName(name: string): void;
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
/** An upload may take any time, as long as it keeps coming. */
const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 0 };
const TURNED_AWAY = [401, 403, 404, 405];
const BODY_IDLE_MS = 60_000;

/** `doorkeeper` gives undefined until the servers have started. */
export async function listenHttp(
  address: string,
  security: Security,
  doorkeeper: () => Doorkeeper | undefined,
): Promise<HttpServer> {
  checkMayListen(address, security);
  const { keyring, identity, insecure, audit } = security;
  const ownNames = new Set([hostname(), parseAddress(address).host].map((name) => name.toLowerCase()));
  const routes = new Map<string, { methods: readonly string[]; handler: HttpHandler }>();

  async function replyTo(message: IncomingMessage, signal: AbortSignal): Promise<HttpReply> {
    const { method = "", url = "", headers, socket } = message;
    // A web page could otherwise point a name of its own at 127.0.0.1, and read whatever is served here.
    if (!keyring && !insecure && !namesLoopback(headers.host))
      return {
        status: 403,
        body: "Without a secret, this server answers only under a loopback name, such as localhost.\n",
      };
    const [, path = "", query] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
    const route = routes.get(path) ?? routes.get(/^\/[^/]+\//.exec(path)?.[0] ?? "");
    if (!route) return { status: 404, body: "There is no such page; try /metrics, /healthz or /readyz.\n" };
    const { methods, handler } = route;
    if (!methods.includes(method))
      return { status: 405, headers: { allow: methods.join(", ") }, body: `This takes ${methods.join(" or ")}.\n` };
    const request = { query: new URLSearchParams(query), headers, from: socket.remoteAddress, signal };
    return handler({ ...request, body: unlessIdle(message) });
  }

  async function respond(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const caller = new AbortController();
    response.once("close", () => caller.abort(CALLER_GONE));
    const reply = await replyTo(request, caller.signal).catch((error: unknown): HttpReply => ({
      status: STATUS_OF[asCairnError(error).code],
      body: `${messageOf(error)}\n`,
    }));
    const { status = 200, type = "text/plain; charset=utf-8", headers, body } = reply;
    const length = body instanceof Readable ? {} : { "content-length": Buffer.byteLength(body) };
    // A browser hears why its upload was refused only if it may finish sending. Any other body could take for ever.
    const hasBody = "content-length" in request.headers || "transfer-encoding" in request.headers;
    if (hasBody && !request.complete) {
      if (request.method === "POST" && !TURNED_AWAY.includes(status)) request.resume();
      else response.shouldKeepAlive = false;
    }
    response.writeHead(status, { ...HEADERS, "content-type": type, ...length, ...headers });
    if (!(body instanceof Readable)) response.end(body);
    else if (request.method === "HEAD") response.end(() => body.destroy());
    else {
      cutWhenUnread(response, BODY_IDLE_MS);
      await pipeline(body, response);
    }
  }

  const withToken = (path: string, role: Role, handler: HttpHandler<GuardedRequest>): HttpHandler =>
    async function (request) {
      if (!keyring) return handler({ ...request, rights: { role: "admin" } });
      const token = /^Bearer +(.*)$/i.exec(request.headers.authorization ?? "")?.[1];
      let rights: Rights | undefined;
      try {
        rights = keyring.current.verify(token);
        checkUnexpired(rights, Date.now());
        await doorkeeper()?.checkUnrevoked(rights, IN_AN_OUTAGE_TOO);
      } catch (error) {
        // Every visit to the page begins without one.
        if (token) audit?.({ action: path, rights, from: request.from, refusal: messageOf(error) });
        const body = token ? messageOf(error) : 'This cluster needs a token; send "Authorization: Bearer TOKEN".';
        return { status: 401, headers: { "www-authenticate": "Bearer" }, body: `${body}\n` };
      }
      try {
        authorize(rights, role);
      } catch (error) {
        if (hasCode(error, "denied")) audit?.({ action: path, rights, from: request.from, refusal: error.message });
        throw error;
      }
      return handler({ ...request, rights, token });
    };

  function refuseOtherSites(headers: IncomingHttpHeaders): void {
    // A browser asks before it sends such a header to another site, and is never told yes.
    if (headers["x-cairn-page"] === undefined || (headers["sec-fetch-site"] ?? "same-origin") !== "same-origin")
      throw new CairnError("denied", "Only the status page itself may ask for this.");
  }

  function refuseForeignName({ host = "" }: IncomingHttpHeaders): void {
    const name = host.replace(/:\d+$/, "").toLowerCase();
    if (keyring || namesLoopback(host) || isIP(bareHost(name)) !== 0 || ownNames.has(name)) return;
    throw new CairnError("denied", "Without a secret, files are served only under this machine's name or address.");
  }

  // A pipelined request that began at once would never hear that its caller has gone.
  const listener = oneAtATimePerConnection(
    (request, response) => void respond(request, response).catch(() => response.destroy()),
  );
  const { url, close } = await openHttpListener(address, identity, TIMEOUTS, listener);
  const open: HttpServer["open"] = (path, handler) => void routes.set(path, { methods: ["GET", "HEAD"], handler });
  return {
    url,
    open,
    refuseForeignName,
    addName: (name) => void ownNames.add(name.toLowerCase()),
    guarded: (path, role, handler) => open(path, withToken(path, role, handler)),
    changing(path, role, handler) {
      const guarded = withToken(path, role, handler);
      routes.set(path, {
        methods: ["POST"],
        handler: (request) => (refuseOtherSites(request.headers), guarded(request)),
      });
    },
    close,
  };
}

/** Leaves the connection open when its reader stops early, so that the reason can still be sent. */
async function* unlessIdle(message: IncomingMessage): AsyncGenerator<Uint8Array> {
  message.setTimeout(BODY_IDLE_MS, () => message.destroy());
  try {
    yield* message.iterator({ destroyOnReturn: false });
    message.setTimeout(0);
  } finally {
    message.resume();
  }
}

function namesLoopback(host = ""): boolean {
  try {
    return isLoopback(/:\d+$/.test(host) ? host : `${host}:80`);
  } catch {
    return false;
  }
}
