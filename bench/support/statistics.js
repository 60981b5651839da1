const ascending = (values) => Float64Array.from(values).sort();

export function median(values) {
  const sorted = ascending(values);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** The least value that `percent` of the values do not exceed. */
export function percentile(values, percent) {
  return ascending(values)[Math.max(0, Math.ceil((percent * values.length) / 100) - 1)];
}

/** Resolves to `{ ms, result }`. */
export async function timed(work) {
  const startMs = performance.now();
  const result = await work();
  return { ms: performance.now() - startMs, result };
}

/** Calls `work(0)` to `work(count - 1)`, `callers` at a time. */
export async function inParallel(count, callers, work) {
  let next = 0;
  const caller = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: callers }, caller));
}

/** Like `inParallel`. Resolves to the calls per second, and the latencies of single calls. */
export async function timeCalls(count, callers, work) {
  const latenciesMs = new Float64Array(count);
  const { ms } = await timed(() =>
    inParallel(count, callers, async (index) => {
      const startMs = performance.now();
      await work(index);
      latenciesMs[index] = performance.now() - startMs;
    }),
  );
  return { rate: (1000 * count) / ms, p50Ms: percentile(latenciesMs, 50), p99Ms: percentile(latenciesMs, 99) };
}
