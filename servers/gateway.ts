import type { ServerResponse } from "node:http";
import { hostname } from "node:os";
import type { Duplex } from "node:stream";
import { getCredential } from "../client/admin/credentials.js";
import { BucketCalls } from "../client/bucket-calls.js";
import { type ContextOptions, FIRST_CONTACT_MS, openContext } from "../client/connect.js";
import type { Context } from "../client/connection/context.js";
import { Operation } from "../client/connection/operation.js";
import { EntryCalls } from "../client/entry-calls.js";
import { parseAddress } from "../core/address.js";
import { ignore, Notifier, sleep } from "../core/async.js";
import { CredentialCache } from "../core/credential-cache.js";
import type { ErrorCode } from "../core/errors.js";
import { KiB } from "../core/limits.js";
import type { Renewable } from "../core/renewable.js";
import type { Clock, Runtime } from "../core/runtime.js";
import { SERVER_DEFAULTS } from "../core/server-defaults.js";
import { KeyFinder, type Keys } from "../gateway/auth/key-finder.js";
import { Gateway, type GatewaySettings } from "../gateway/gateway.js";
import { refuseUnreadable } from "../gateway/http/connections.js";
import { expireUploads } from "../gateway/multipart/expiry.js";
import { CallCounts, type FailureCode } from "../rpc/call-counts.js";
import { Doorkeeper } from "../rpc/doorkeeper.js";
import { Peers } from "../rpc/peers.js";
import { renewingTransport } from "./host/endpoint.js";
import type { GatewayFlags } from "./host/flags.js";
import { oneAtATimePerConnection, openHttpListener } from "./host/http-listener.js";
import type { Component } from "./host/components.js";
import { ownCredentials, type Security } from "./host/security.js";
import { cutWhenUnread } from "./host/slow-readers.js";
import type { Teardown } from "./host/teardown.js";

const PROBE_INTERVAL_MS = 2000;

const HTTP_OPTIONS = {
  // A body may take any time, as long as it keeps coming.
  requestTimeout: 0,
  headersTimeout: 60_000,
  // Longer than clients and load balancers keep an idle connection, so that none is closed just as it is used.
  keepAliveTimeout: 120_000,
  maxHeaderSize: 32 * KiB,
};

const FAILURE_OF: Partial<Record<number, ErrorCode>> = {
  403: "denied",
  404: "not_found",
  409: "condition_failed",
  412: "condition_failed",
  500: "unavailable",
  503: "unavailable",
  507: "no_space",
};

export interface GatewayComponent extends Component {
  readonly address: string;
  readonly url: string;
}

export async function connectGateway(options: ContextOptions, teardown: Teardown): Promise<Context> {
  const timeoutMs = options.timeoutMs ?? SERVER_DEFAULTS.gatewayTimeout;
  // A timeout that suits requests may be too short for a start on a busy machine.
  const startTimeoutMs = options.timeoutMs && Math.max(options.timeoutMs, FIRST_CONTACT_MS);
  const { context, close } = await openContext({ ...options, timeoutMs: startTimeoutMs, startsNoPrograms: true });
  teardown.add(close);
  return { ...context, timeoutMs };
}

/** Serves S3 over a connection to the cluster, which must stay open until the teardown has stopped the gateway. */
export async function serveGateway(
  runtime: Runtime,
  context: Context,
  teardown: Teardown,
  flags: GatewayFlags,
  keys: Renewable<Keys>,
): Promise<GatewayComponent> {
  const { clock, log } = runtime;
  const names = ["localhost", hostname(), parseAddress(flags.listen).host, ...(flags.domain ?? [])];
  const calls: CallCounts[] = [];
  const { keyring, audit } = flags.security ?? {};
  const named = keyring && { keyring, credentials: credentialsThrough(context, flags.security ?? {}, teardown) };
  const gateway = new Gateway(runtime, context, {
    keys: new KeyFinder(keys, named),
    audit,
    hosts: { own: names.map((name) => name.toLowerCase()), areAll: flags.domain !== undefined },
    idleMs: flags.requestIdle,
    forbidsPublic: flags.forbidPublic ?? false,
    forbidsVersion2: flags.forbidSignatureV2 ?? false,
    observe: counterInto(calls, clock),
  });

  const changes = new Notifier(clock);
  const underWay = new Set<ServerResponse>();
  let stopping = false;
  const respond = oneAtATimePerConnection((request, response) => {
    underWay.add(response);
    cutWhenUnread(response, flags.requestIdle);
    if (stopping) response.shouldKeepAlive = false;
    response.once("close", () => (underWay.delete(response), changes.notify()));
    gateway.answer(request, response).catch((error: unknown) => {
      log.error({ err: error }, "could not answer a request");
      response.destroy();
    });
  });

  const { server, address, url, close } = await openHttpListener(
    flags.listen,
    flags.security?.identity,
    HTTP_OPTIONS,
    respond,
  );
  server.on("checkContinue", respond).on("checkExpectation", respond);
  server.on("clientError", (error: Error, socket: Duplex) => {
    log.debug({ cause: error.message }, "could not read a request");
    refuseUnreadable(
      error,
      socket,
      [...underWay].find((response) => response.socket === socket),
    );
  });
  teardown.add(async () => {
    stopping = true;
    server.close();
    for (const response of underWay) response.shouldKeepAlive = false;
    await changes.until(() => underWay.size === 0, { timeoutMs: flags.stopTimeout });
    close();
  });
  expireUploads(new EntryCalls(context), new BucketCalls(context), runtime, flags.uploadExpiry, context.signal).catch(
    ignore,
  );
  const doorkeeper = named && new Doorkeeper(named.keyring, named.credentials, clock);
  return { address, url, calls, doorkeeper, whyNotReady: watchCluster(context, clock) };
}

/** Asks as a server, while the gateway's calls on files have only the rights that they need. */
function credentialsThrough(context: Context, security: Security, teardown: Teardown): CredentialCache {
  const transport = renewingTransport(ownCredentials(security, "server"));
  teardown.add(() => transport.close());
  const asServer = { ...context, peers: new Peers(transport) };
  return new CredentialCache(context.runtime.clock, (id, timeoutMs) =>
    Operation.run({ ...asServer, timeoutMs }, undefined, (operation) =>
      operation.tryLeader((leader) => getCredential(leader, id, timeoutMs)),
    ),
  );
}

/** Keeps probing the nameservers for /readyz, so that a load balancer can skip a gateway that is cut off. */
function watchCluster(context: Context, clock: Clock): Component["whyNotReady"] {
  let reached = true;
  async function probe(): Promise<never> {
    for (; ; await sleep(clock, Math.min(PROBE_INTERVAL_MS, context.timeoutMs), context.signal))
      reached = await Operation.run(context, undefined, (operation) =>
        operation.askLeader((nameserver, options) => nameserver.findLeader({}, options)),
      ).then(
        () => true,
        () => false,
      );
  }
  probe().catch(ignore);
  return () => (reached ? undefined : "The gateway cannot reach a nameserver.");
}

function counterInto(calls: CallCounts[], clock: Clock): GatewaySettings["observe"] {
  return (name) => {
    let counts = calls.find(({ method }) => method.name === name);
    if (!counts) calls.push((counts = new CallCounts({ name, parent: { name: "S3" } })));
    counts.started++;
    const startMs = clock.nowMs();
    return (status) => counts.noteEnd(clock.nowMs() - startMs, failureOf(status));
  };
}

function failureOf(status: number | undefined): FailureCode | undefined {
  if (status === undefined) return "cancelled";
  return status < 400 ? undefined : (FAILURE_OF[status] ?? "invalid");
}
