import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { hasRole } from "../../core/access.js";
import { scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { systemClock } from "../../core/runtime.js";
import { GrpcTransport } from "../../rpc/grpc-transport.js";
import { Peers } from "../../rpc/peers.js";
import type { NameServerComponent } from "../../servers/host/components.js";
import type { Security } from "../../servers/host/security.js";
import type { GuardedRequest, HttpHandler, HttpReply, HttpServer } from "../http-server.js";
import { connectFor } from "../own-client.js";
import { type RequestContext, describeFile, listPage } from "./files.js";
import type { Status } from "./messages.js";
import { ClusterPoller } from "./poller.js";
import { CHANGES, READS, share, type Work } from "./work.js";

const FILES_TIMEOUT_MS = 30_000;

/** By route: the file that scripts/bundle.js puts in dist/page, and its type. */
const ASSETS = {
  "/": ["index.html", "text/html; charset=utf-8"],
  "/page/main.js": ["main.js", "text/javascript; charset=utf-8"],
  "/page/style.css": ["style.css", "text/css; charset=utf-8"],
  "/page/icon.svg": ["icon.svg", "image/svg+xml"],
} as const;

const POLICY = [
  ...["default-src", "base-uri", "form-action", "frame-ancestors", "trusted-types"].map((name) => `${name} 'none'`),
  ...["script-src", "style-src", "img-src", "connect-src"].map((name) => `${name} 'self'`),
  "require-trusted-types-for 'script'",
].join("; ");

/** Adds the page to a nameserver's HTTP port, and watches the cluster for it until the signal aborts. */
export function serveStatusPage(
  http: HttpServer,
  nameserver: NameServerComponent,
  { trust }: Security,
  signal: AbortSignal,
): void {
  const self = nameserver.address;
  const poller = new ClusterPoller(new Peers(nameserver.transport), self, systemClock, signal);
  void poller.run();

  for (const [route, [file, type]] of Object.entries(ASSETS))
    http.open(route, async () => ({
      type,
      headers: { "content-security-policy": POLICY, "referrer-policy": "no-referrer" },
      // Resolved through the package's `imports`, which also works from the bundled command.
      body: await readFile(createRequire(import.meta.url).resolve(`#page/${file}`)),
    }));

  http.guarded("/page/status", "read-only", ({ rights }) => {
    const shown = rights.prefix === undefined ? poller.overview : { confinedTo: rights.prefix };
    return json({ mayWrite: hasRole(rights, "read-write"), ...shown } satisfies Status);
  });

  function asCaller(
    route: string,
    answer: (caller: RequestContext, parameter: (name: string) => string) => Promise<object>,
  ): void {
    http.guarded(route, "read-only", async ({ query, headers, token, signal: gone }) => {
      http.refuseForeignName(headers);
      const transport = new GrpcTransport(undefined, { token, trust: trust?.current });
      const call = scope(gone);
      const cancel = systemClock.after(FILES_TIMEOUT_MS, () =>
        call.abort(new CairnError("unavailable", `No answer came within ${FILES_TIMEOUT_MS / 1000} s.`)),
      );
      try {
        const caller = { peers: new Peers(transport), self, signal: call.signal };
        return json(await answer(caller, (name) => query.get(name) ?? ""));
      } finally {
        cancel();
        call.abort();
        transport.close();
      }
    });
  }
  asCaller("/page/list", (caller, parameter) =>
    listPage(caller, parameter("folder"), parameter("glob"), parameter("after")),
  );
  asCaller("/page/file", (caller, parameter) =>
    describeFile(caller, parameter("path"), poller.overview.cluster?.stores ?? []),
  );

  const throughLibrary =
    (work: Work): HttpHandler<GuardedRequest> =>
    async (request) => {
      http.refuseForeignName(request.headers);
      const cairn = await connectFor(self, { token: request.token, trust: trust?.current }, request.signal);
      return json(await work(cairn, (name) => request.query.get(name) ?? "", request));
    };
  for (const [name, work] of Object.entries(READS)) http.guarded(`/page/${name}`, "read-only", throughLibrary(work));
  for (const [name, work] of Object.entries(CHANGES))
    http.changing(`/page/${name}`, "read-write", throughLibrary(work));
  http.changing("/page/share", "read-only", throughLibrary(share));
}

function json(value: object): HttpReply {
  return { type: "application/json", body: JSON.stringify(value) };
}
