import { X509Certificate } from "node:crypto";
import { collectDefaultMetrics, Registry } from "prom-client";
import { ignore } from "../core/async.js";
import type { Renewable } from "../core/renewable.js";
import type { TlsIdentity } from "../rpc/tls.js";
import { allComponents, type Components } from "../servers/host/components.js";
import { addCallMetrics } from "./call-metrics.js";
import type { HttpReply } from "./http-server.js";
import { addLeaderMetrics, leaderStatusOf } from "./leader-metrics.js";
import { addMetric } from "./metric-definition.js";
import { addStoreMetrics } from "./store-metrics.js";

/** Gauges under counters' names, which promtool objects to. Each is the sum of another metric. */
const MISNAMED = ["nodejs_active_handles_total", "nodejs_active_requests_total", "nodejs_active_resources_total"];

/** A process's metrics. Cairn's own are read from the servers at each scrape, and nothing is kept in between. */
export class Metrics {
  private readonly ofProcess = new Registry();

  constructor(private readonly identity: Renewable<TlsIdentity> | undefined) {
    collectDefaultMetrics({ register: this.ofProcess });
    for (const name of MISNAMED) this.ofProcess.removeSingleMetric(name);
  }

  async scrape(components: Components, ready: boolean): Promise<HttpReply> {
    const registry = Registry.merge([this.ofProcess]);
    if (this.identity) {
      const expiry = Date.parse(new X509Certificate(this.identity.current.cert).validTo) / 1000;
      const help = "When the certificate that this process serves expires.";
      addMetric(registry, "cairn_certificate_expiry_timestamp_seconds", help, [[{}, expiry]]);
    }
    addMetric(registry, "cairn_ready", "1 if /readyz answers 200.", [[{}, ready]]);
    if (components.nameserver) {
      const status = await leaderStatusOf(components.nameserver).catch(ignore);
      addMetric(registry, "cairn_leader", "1 if this nameserver leads.", [[{}, status !== undefined]]);
      if (status) addLeaderMetrics(registry, status);
    }
    addStoreMetrics(registry, await Promise.all(components.stores.map((store) => store.stats())));
    addCallMetrics(
      registry,
      allComponents(components).flatMap(({ calls }) => calls),
    );
    return { type: registry.contentType, body: await registry.metrics() };
  }
}
