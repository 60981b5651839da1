import { Counter, Gauge, type Metric, type Registry } from "prom-client";
import { type CallCounts, DURATION_BOUNDS_MS } from "../rpc/call-counts.js";

const DURATION = "cairn_call_duration_seconds";
const BUCKET_LABELS = [...DURATION_BOUNDS_MS.map((boundMs) => String(boundMs / 1000)), "+Inf"];

/** A process with several stores shows the sum of their calls. */
export function addCallMetrics(registry: Registry, calls: readonly CallCounts[]): void {
  const registers = [registry];
  const ended = new Counter({
    name: "cairn_calls_total",
    help: "Calls that this process has served, by how they ended.",
    labelNames: ["service", "method", "code"],
    registers,
  });
  const inFlight = new Gauge({
    name: "cairn_calls_in_flight",
    help: "Calls that have begun and not ended.",
    labelNames: ["service", "method"],
    registers,
  });
  const durations: { metricName: string; labels: Record<string, string>; value: number }[] = [];
  for (const method of new Set(calls.map((counts) => counts.method))) {
    const labels = { service: method.parent.name, method: method.name };
    const all = calls.filter((counts) => counts.method === method);
    const sum = (read: (counts: CallCounts) => number): number => all.reduce((total, one) => total + read(one), 0);

    for (const { succeeded, failed } of all)
      for (const [code, count] of [["ok", succeeded] as const, ...failed]) ended.inc({ ...labels, code }, count);
    const started = sum((counts) => counts.started);
    if (started === 0) continue;

    let count = 0;
    for (const [bucket, le] of BUCKET_LABELS.entries()) {
      count += sum(({ byDuration }) => byDuration[bucket] ?? 0);
      durations.push({ metricName: `${DURATION}_bucket`, labels: { ...labels, le }, value: count });
    }
    durations.push(
      { metricName: `${DURATION}_sum`, labels, value: sum(({ totalMs }) => totalMs) / 1000 },
      { metricName: `${DURATION}_count`, labels, value: count },
    );
    inFlight.set(labels, started - count);
  }

  // prom-client's Histogram cannot be given ready-made bucket counts, so this registers a plain object with what a
  // registry needs.
  const histogram = { name: DURATION, help: "From a call's start to its end.", type: "histogram", values: durations };
  registry.registerMetric({ name: DURATION, get: () => histogram } as unknown as Metric);
}
