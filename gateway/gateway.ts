import type { IncomingMessage, ServerResponse } from "node:http";
import type { Context } from "../client/connection/context.js";
import { EntryCalls } from "../client/entry-calls.js";
import { CairnError, messageOf } from "../core/errors.js";
import type { Runtime } from "../core/runtime.js";
import type { AccessKey } from "./auth/keys.js";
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

export interface GatewaySettings {
  readonly keys: ReadonlyMap<string, AccessKey>;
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
    const { idleMs, observe } = this.settings;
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
    try {
      const { call, level } = this.admit(new S3Request(message), { reply, incoming }, caller.signal);
      const route = routeOf(call.request, level);
      ended = observe((operation = route.name));
      checkRequest(call, level);
      await route.handle(call);
    } catch (error) {
      failure = asS3Error(error);
      if (!(error instanceof S3Error || error instanceof CairnError))
        log.error({ requestId, err: error }, "a request failed");
      else if (failure.status >= 500 && failure.status !== 501 && !caller.signal.aborted)
        log.warn({ requestId, operation, resource, cause: messageOf(error) }, "the cluster failed a request");
      reply.fail(failure, resource);
    } finally {
      message.socket.off("close", leave);
      incoming.close();
      const status = failure && caller.signal.aborted ? undefined : (failure?.status ?? response.statusCode);
      (ended ?? observe(operation))(status);
      log.debug({ requestId, operation, resource, status, cause: failure?.message }, "answered");
    }
  }

  private admit(
    request: S3Request,
    exchange: Pick<Call, "reply" | "incoming">,
    signal: AbortSignal,
  ): { call: Call; level: Level } {
    const { runtime, settings, detached } = this;
    refuseBrowserRequests(request);
    const signature = authenticate(request, settings.keys, runtime.clock.wallMs());
    const { bucket, key } = request.target(settings.domains);
    const files = new EntryCalls(this.context, signal);
    return {
      call: { ...exchange, request, signature, bucket: bucket ?? "", key, files, detached, log: runtime.log },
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
  const role = request.method === "GET" || request.method === "HEAD" ? "read-only" : "read-write";
  signature.key.allow(role, level === "object" ? objectPath(call) : undefined);
  if (level === "bucket") signature.key.confine(folderOf(call));
  checkVersionId(request.query.get("versionId"));
  refuseMissingFeatures(request);
}
