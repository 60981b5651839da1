import type { IncomingMessage, ServerResponse } from "node:http";
import { isDeepStrictEqual } from "node:util";
import type { Context } from "../client/connection/context.js";
import { EntryCalls } from "../client/entry-calls.js";
import { ignore } from "../core/async.js";
import type { Audit } from "../core/audit.js";
import { CairnError, messageOf } from "../core/errors.js";
import type { Cancel, Runtime } from "../core/runtime.js";
import { EndedKeyError, type KeyFinder } from "./auth/key-finder.js";
import { AccessKey } from "./auth/keys.js";
import { authParamsOf } from "./auth/params.js";
import { authenticate } from "./auth/signature.js";
import type { Call } from "./call.js";
import { asS3Error, S3Error } from "./errors.js";
import { refuseBrowserRequests, refuseMissingFeatures } from "./features.js";
import { Incoming } from "./http/incoming.js";
import { Reply } from "./http/reply.js";
import { S3Request } from "./http/request.js";
import { checkVersionId, folderOf, objectPath } from "./names.js";
import { type Level, routeOf } from "./routes.js";

const CALLER_GONE = new CairnError("unavailable", "The caller has gone.");
/** How often a long request makes sure that its key is still good. */
const RECHECK_MS = 1000;

export interface GatewaySettings {
  readonly keys: KeyFinder;
  readonly audit?: Audit;
  /** The gateway's own host names, in lowercase. A request to BUCKET.NAME is for that bucket. */
  readonly domains: readonly string[];
  /** How long a caller may send or take nothing in the middle of a body. */
  readonly idleMs: number;
  /** Called when an operation begins. What it returns is called with the HTTP status, or with none if the caller left. */
  readonly observe: (operation: string) => (status: number | undefined) => void;
}

/** Answers S3 requests from a cluster. It keeps nothing between them. */
export class Gateway {
  private readonly detached: EntryCalls;

  constructor(
    private readonly runtime: Runtime,
    private readonly context: Context,
    private readonly settings: GatewaySettings,
  ) {
    this.detached = new EntryCalls(context);
  }

  async answer(message: IncomingMessage, response: ServerResponse): Promise<void> {
    const { log } = this.runtime;
    const { idleMs, observe, keys, audit } = this.settings;
    const caller = new AbortController();
    const leave = (): void => caller.abort(CALLER_GONE);
    message.socket.once("close", leave);
    const requestId = this.runtime.randomId().slice(0, 16).toUpperCase();
    const reply = new Reply(response, requestId, caller.signal, idleMs);
    const incoming = new Incoming(message, response, idleMs);
    // Without the query, which may hold a signature.
    const [resource = ""] = (message.url ?? "").split("?");
    let operation = "Other";
    let ended: ReturnType<typeof observe> | undefined;
    let failure: S3Error | undefined;
    let key: AccessKey | undefined;
    let target = resource;
    let stopWatching: Cancel = ignore;
    const from = message.socket.remoteAddress;
    const record = (path: string, refusal?: S3Error): void => {
      const rights = refusal instanceof EndedKeyError ? refusal.rights : key && { name: key.id, ...key.rights };
      audit?.({ action: operation, path, rights, from, refusal: refusal?.message, detail: { requestId } });
    };
    try {
      const request = new S3Request(message);
      refuseBrowserRequests(request);
      const params = authParamsOf(request);
      key = await keys.find(params.keyId, { timeoutMs: this.context.timeoutMs, signal: caller.signal });
      const signature = authenticate(request, params, key, this.runtime.clock.wallMs());
      const { call, level } = this.callOf({ request, signature, reply, incoming, audit: record }, caller.signal);
      const route = routeOf(request, level);
      ended = observe((operation = route.name));
      target = `/${call.bucket}/${call.key}`;
      checkRequest(call, level);
      if (roleFor(request) === "read-write") record(target);
      stopWatching = this.watchKey(key, (refusal) => (record(target, refusal), message.socket.destroy()));
      await route.handle(call);
    } catch (error) {
      failure = asS3Error(error);
      if (failure.status === 403) record(target, failure);
      if (!(error instanceof S3Error || error instanceof CairnError))
        log.error({ requestId, err: error }, "a request failed");
      else if (failure.status >= 500 && failure.status !== 501 && !caller.signal.aborted)
        log.warn({ requestId, operation, resource, cause: messageOf(error) }, "the cluster failed a request");
      reply.fail(failure, resource);
    } finally {
      stopWatching();
      message.socket.off("close", leave);
      incoming.close();
      const status = failure && caller.signal.aborted ? undefined : (failure?.status ?? response.statusCode);
      (ended ?? observe(operation))(status);
      log.debug({ requestId, operation, resource, status, cause: failure?.message }, "answered");
    }
  }

  /** Calls back if the key is revoked, or changed in the keys file, or if no leader says in time that it is not. */
  private watchKey({ id, secret, rights }: AccessKey, onEnded: (refusal: S3Error) => void): Cancel {
    const { clock } = this.runtime;
    let isWatching = true;
    const recheck = async (): Promise<void> => {
      const found = await this.settings.keys
        .find(id, { timeoutMs: this.context.timeoutMs })
        .catch((error: unknown) => error);
      if (!isWatching) return;
      if (!(found instanceof AccessKey)) onEnded(asS3Error(found));
      else if (found.secret !== secret || !isDeepStrictEqual(found.rights, rights))
        onEnded(new S3Error("AccessDenied", "The access key has been changed."));
      else cancel = clock.after(RECHECK_MS, () => void recheck());
    };
    let cancel = clock.after(RECHECK_MS, () => void recheck());
    return () => ((isWatching = false), cancel());
  }

  private callOf(
    exchange: Pick<Call, "request" | "signature" | "reply" | "incoming" | "audit">,
    signal: AbortSignal,
  ): { call: Call; level: Level } {
    const { runtime, settings, detached } = this;
    const { bucket, key } = exchange.request.target(settings.domains);
    const files = new EntryCalls(this.context, signal);
    return {
      call: { bucket: bucket ?? "", key, files, detached, log: runtime.log, ...exchange },
      level: bucket === undefined ? "service" : key === "" ? "bucket" : "object",
    };
  }
}

/**
 * The checks that all operations share. One that touches more than the name in its URL checks the key's rights again
 * itself.
 */
function checkRequest(call: Call, level: Level): void {
  const { request, signature } = call;
  signature.key.allow(roleFor(request), level === "object" ? objectPath(call) : undefined);
  if (level === "bucket") signature.key.confine(folderOf(call));
  checkVersionId(request.query.get("versionId"));
  refuseMissingFeatures(request);
}

function roleFor({ method }: S3Request): "read-only" | "read-write" {
  return method === "GET" || method === "HEAD" ? "read-only" : "read-write";
}
