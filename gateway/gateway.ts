import type { IncomingMessage, ServerResponse } from "node:http";
import { isDeepStrictEqual } from "node:util";
import { BucketCalls } from "../client/bucket-calls.js";
import type { Context } from "../client/connection/context.js";
import { EntryCalls } from "../client/entry-calls.js";
import { ignore } from "../core/async.js";
import type { Audit } from "../core/audit.js";
import { CairnError, messageOf } from "../core/errors.js";
import type { Cancel, Runtime } from "../core/runtime.js";
import { answerAnonymously, notPublic } from "./access/anonymous.js";
import { claimOf } from "./auth/claim.js";
import { EndedKeyError, type KeyFinder } from "./auth/key-finder.js";
import { AccessKey } from "./auth/keys.js";
import { ALGORITHM } from "./auth/params.js";
import { allowOrigin, answerPreflight } from "./browser/cors.js";
import { type Form, isForm, readForm } from "./browser/form.js";
import { claimOfForm } from "./browser/form-policy.js";
import { asPut, postObject } from "./browser/post-object.js";
import { settingsOnce } from "./buckets/lookup.js";
import type { Call, Exchange } from "./call.js";
import { asS3Error, S3Error } from "./errors.js";
import { refuseMissingFeatures } from "./features.js";
import { Incoming } from "./http/incoming.js";
import { Reply } from "./http/reply.js";
import { type HostNames, S3Request } from "./http/request.js";
import { folderOf, objectPath } from "./names.js";
import { MARK_HEADERS } from "./objects/new-version.js";
import { type Level, routeOf, type S3Route } from "./routes.js";

const CALLER_GONE = new CairnError("unavailable", "The caller has gone.");
/** How often a long request makes sure that its key is still good. */
const RECHECK_MS = 1000;

export interface GatewaySettings {
  readonly keys: KeyFinder;
  readonly audit?: Audit;
  readonly hosts: HostNames;
  /** How long a caller may send nothing in the middle of a body. */
  readonly idleMs: number;
  readonly forbidsPublic: boolean;
  readonly forbidsVersion2: boolean;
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
      const { exchange, level } = this.exchangeOf(
        { request: new S3Request(message), reply, incoming, audit: record },
        caller.signal,
      );
      const { request } = exchange;
      const begin = (name: string): void => void (ended = observe((operation = name)));
      if (request.method === "OPTIONS") return (begin("Preflight"), await answerPreflight(exchange));
      await allowOrigin(exchange);
      const form = level === "bucket" && isForm(request) ? await readForm(request, incoming) : undefined;
      const claim = form ? claimOfForm(form, exchange.bucket) : claimOf(request, this.settings.hosts);
      if (!claim) {
        const route = publicRouteOf(request, level);
        begin(route.name);
        return await answerAnonymously(
          exchange,
          route.name,
          (call) => (checkRequest(call, level, route), route.handle(call)),
        );
      }
      if (claim.isVersion2 && this.settings.forbidsVersion2)
        throw new S3Error("InvalidRequest", `The gateway runs with --forbid-signature-v2. Please use ${ALGORITHM}.`);
      key = await keys.find(claim.keyId, { timeoutMs: this.context.timeoutMs, signal: caller.signal });
      const signed = { signature: claim.verify(key, this.runtime.clock.wallMs()), ...exchange };
      key.checkUnexpired(this.runtime.clock.wallMs());
      const route = form ? formRoute(form, request) : routeOf(request, level);
      begin(route.name);
      const call = form ? asPut(signed, form) : signed;
      target = `/${call.bucket}/${call.key}`;
      checkRequest(call, form ? "object" : level, route);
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

  /** Calls back if the key expires, is revoked or is changed in the keys file, or if no leader says in time that it is not. */
  private watchKey({ id, secret, rights }: AccessKey, onEnded: (refusal: S3Error) => void): Cancel {
    const { clock } = this.runtime;
    let isWatching = true;
    const recheck = async (): Promise<void> => {
      const found = await this.settings.keys
        .find(id, { timeoutMs: this.context.timeoutMs })
        .then((key) => (key.checkUnexpired(clock.wallMs()), key))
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

  private exchangeOf(
    given: Pick<Exchange, "request" | "reply" | "incoming" | "audit">,
    signal: AbortSignal,
  ): { exchange: Exchange; level: Level } {
    const { runtime, context, detached } = this;
    const { hosts, forbidsPublic } = this.settings;
    const { bucket, key } = given.request.target(hosts);
    const [files, buckets] = [new EntryCalls(context, signal), new BucketCalls(context, signal)];
    const settings = settingsOnce(buckets, bucket ?? "");
    return {
      exchange: {
        bucket: bucket ?? "",
        key,
        files,
        detached,
        buckets,
        settings,
        forbidsPublic,
        log: runtime.log,
        ...given,
      },
      level: bucket === undefined ? "service" : key === "" ? "bucket" : "object",
    };
  }
}

function formRoute(form: Form, { url }: S3Request): S3Route {
  return { name: "PostObject", handle: (call) => postObject(call, form, url), headers: MARK_HEADERS };
}

/** Whatever else is wrong with a request that nobody has signed, it is told only that. */
function publicRouteOf(request: S3Request, level: Level): S3Route {
  try {
    return routeOf(request, level);
  } catch {
    throw notPublic();
  }
}

/**
 * The checks that all operations share. One that touches more than the name in its URL checks the key's rights again
 * itself.
 */
function checkRequest(call: Call, level: Level, route: S3Route): void {
  const { request, signature } = call;
  signature.key.allow(roleFor(request), level === "object" ? objectPath(call) : undefined);
  if (level === "bucket") signature.key.confine(folderOf(call));
  refuseMissingFeatures(request, route.headers);
}

function roleFor({ method }: S3Request): "read-only" | "read-write" {
  return method === "GET" || method === "HEAD" ? "read-only" : "read-write";
}
