import uPlot from "uplot";
import type { Rates } from "../messages.js";
import { showSize, showTimeOfDay } from "./format.js";

const HEIGHT_PIXELS = 150;
const SHORTEST_SPAN_MS = 30_000;
const LOWEST_TOP = 4096;
const BINARY_STEPS = Array.from({ length: 50 }, (_, power) => 2 ** power);
const SECOND_STEPS = [5, 10, 15, 30, 60, 120, 300];

type Line = readonly [rate: Exclude<keyof Rates, "atMs">, label: string];

/** Two rates over time. The legend gives the latest values, or those under the pointer. */
export class Plot {
  private readonly chart: uPlot;

  constructor(
    parent: HTMLElement,
    private readonly lines: readonly [Line, Line],
  ) {
    const colour = (name: string) => (): string => getComputedStyle(parent).getPropertyValue(`--${name}`);
    const axis = {
      stroke: colour("quiet"),
      font: "11px system-ui, sans-serif",
      ticks: { show: false },
      grid: { stroke: colour("line"), width: 1 },
    };
    const value = (chart: uPlot, rate: number | null, series: number, index: number | null): string =>
      showRate(index === null ? chart.data[series]?.at(-1) : rate);
    const options: uPlot.Options = {
      width: parent.clientWidth,
      height: HEIGHT_PIXELS,
      padding: [8, 24, 0, 0],
      cursor: { y: false, drag: { x: false } },
      scales: { y: { range: (_, __, most) => [0, Math.max(LOWEST_TOP, 1.1 * most)] } },
      axes: [
        {
          ...axis,
          size: 24,
          space: 80,
          incrs: SECOND_STEPS,
          values: (_, times) => times.map((time) => showTimeOfDay(1000 * time)),
        },
        {
          ...axis,
          size: 76,
          space: 26,
          incrs: BINARY_STEPS,
          values: (_, rates) => rates.map((rate) => showRate(rate).replace(".0", "")),
        },
      ],
      series: [
        { class: "absent" },
        ...lines.map(([, label], index) => ({
          label,
          value,
          width: 1.5,
          stroke: colour(`plot-${index}`),
          fill: () => `${colour(`plot-${index}`)()}22`,
          points: { show: false },
        })),
      ],
    };
    this.chart = new uPlot(options, [[], [], []], parent);
    new ResizeObserver(() => this.chart.setSize({ width: parent.clientWidth, height: HEIGHT_PIXELS })).observe(parent);
  }

  show(history: readonly Rates[]): void {
    const { chart, lines } = this;
    const endMs = history.at(-1)?.atMs ?? Date.now();
    const startMs = Math.min(history[0]?.atMs ?? endMs, endMs - SHORTEST_SPAN_MS);
    chart.batch(() => {
      chart.setData([
        history.map(({ atMs }) => atMs / 1000),
        ...lines.map(([rate]) => history.map((point) => point[rate])),
      ]);
      chart.setScale("x", { min: startMs / 1000, max: endMs / 1000 });
    });
  }
}

function showRate(bytesPerSecond: number | null | undefined): string {
  return typeof bytesPerSecond === "number" ? `${showSize(bytesPerSecond)}/s` : "–";
}
