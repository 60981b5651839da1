import { spawn } from "node:child_process";
import { cp, mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { projectRoot } from "../../scripts/commands.js";
import { httpGet } from "./http.js";
import { freePort } from "./ports.js";
import { killWithThisProcess, outcomeOf } from "./processes.js";

/** Prometheus with the configuration in deploy/, laid out as the manual says. Only its targets and intervals differ. */
export async function startPrometheus(directory, { ca, token, targets }) {
  await cp(join(projectRoot, "deploy", "prometheus"), directory, { recursive: true });
  const config = join(directory, "prometheus.yml");
  await writeFile(config, (await readFile(config, "utf8")).replaceAll("_interval: 15s", "_interval: 1s"));
  await writeFile(join(directory, "cairn-targets.yml"), JSON.stringify([{ targets }]));
  await mkdir(join(directory, "cairn"));
  await writeFile(join(directory, "cairn", "ca.pem"), ca);
  await writeFile(join(directory, "cairn", "token"), `${token}\n`);

  const address = `127.0.0.1:${await freePort()}`;
  const flags = { "config.file": config, "storage.tsdb.path": join(directory, "data"), "web.listen-address": address };
  const child = spawn(
    "prometheus",
    Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
  );
  killWithThisProcess(child);
  const ended = outcomeOf(child);

  async function api(path) {
    const { status, body } = await httpGet(`http://${address}/api/v1/${path}`);
    if (status !== 200) throw new Error(`Prometheus answered ${status}: ${body}`);
    return JSON.parse(body).data;
  }
  return {
    config,
    api,
    query: async (query) => (await api(`query?${new URLSearchParams({ query })}`)).result,
    stop: () => (child.kill("SIGKILL"), ended),
  };
}

/** `value(name, labels)` sums the samples that match, and is undefined if none does. */
export function parseMetrics(text) {
  const samples = [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = "", value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)="([^"]*)"/g)].map(([, ...pair]) => pair)),
    value: Number(value),
  }));
  return {
    text,
    samples,
    families: [...text.matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name),
    value(name, labels = {}) {
      const matches = (sample) =>
        sample.name === name && Object.entries(labels).every(([key, value]) => sample.labels[key] === value);
      const found = samples.filter(matches);
      return found.length === 0 ? undefined : found.reduce((sum, { value }) => sum + value, 0);
    },
  };
}
