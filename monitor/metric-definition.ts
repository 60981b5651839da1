import { Counter, Gauge, type Registry } from "prom-client";

export type Value = number | bigint | boolean | undefined;

/** One metric, and how to read it from its source. A name that ends in `_total` is a counter's. */
export type MetricDefinition<Source> = readonly [name: string, help: string, read: (source: Source) => Value];

/** Adds one metric, with a sample for each pair of labels and value. */
export function addMetric(
  registry: Registry,
  name: string,
  help: string,
  samples: readonly (readonly [Record<string, string>, Value])[],
): void {
  const [first] = samples;
  if (!first) return;
  const options = { name, help, labelNames: Object.keys(first[0]), registers: [registry] };
  const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
  for (const [labels, value] of samples) metric.inc(labels, Number(value ?? 0));
}
