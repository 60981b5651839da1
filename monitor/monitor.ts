import { parseAddress } from "../core/address.js";
import { scope } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import type { Logger } from "../core/runtime.js";
import { allComponents, type Components } from "../servers/host/components.js";
import type { Security } from "../servers/host/security.js";
import { listenHttp } from "./http-server.js";
import { serveLinks } from "./links.js";
import { Metrics } from "./metrics.js";
import { serveStatusPage } from "./status-page/routes.js";

/** A process's HTTP port. It opens before the servers do, and closes after them. */
export interface Monitor {
  readonly url: string;
  /** Call this once the servers have started. Until then, /readyz answers 503. */
  watch(components: Components): void;
  close(): void;
}

export async function openMonitor(
  address: string,
  security: Security,
  log: Logger,
  stopping: AbortSignal,
): Promise<Monitor> {
  let watched: Components | undefined;
  const http = await listenHttp(address, security, () => watched && allComponents(watched)[0]?.doorkeeper);
  const lifetime = scope(stopping);

  function whyNotReady(): string | undefined {
    if (stopping.aborted) return "The server is stopping.";
    if (!watched) return "The server is starting.";
    return allComponents(watched)
      .map((component) => component.whyNotReady())
      .find((reason) => reason !== undefined);
  }

  http.open("/healthz", () => ({ body: "ok\n" }));
  http.open("/readyz", () => {
    const reason = whyNotReady();
    return reason === undefined ? { body: "ok\n" } : { status: 503, body: `${reason}\n` };
  });
  const metrics = new Metrics(security.identity);
  http.guarded("/metrics", "metrics", ({ rights }) => {
    if (rights.prefix !== undefined)
      throw new CairnError("denied", "Metrics are about the whole cluster; use a token that has no prefix.");
    return metrics.scrape(watched ?? { stores: [] }, whyNotReady() === undefined);
  });
  log.info({ url: http.url }, "serving HTTP");

  return {
    url: http.url,
    watch(components) {
      watched = components;
      if (!components.nameserver) return;
      http.addName(parseAddress(components.nameserver.address).host);
      serveStatusPage(http, components.nameserver, security, lifetime.signal);
      serveLinks(http, components.nameserver, security);
    },
    close() {
      lifetime.abort();
      http.close();
    },
  };
}
