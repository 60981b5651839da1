// The rates by file size as an SVG picture: a small bar chart for each size, since the sizes share no scale.
import { figure } from "../support/format.js";
import { SYSTEMS } from "./systems/index.js";

const COLOURS = { cairn: "#1f6fb2", mount: "#7fb2dc", moosefs: "#777", glusterfs: "#b5b5b5" };
const [LABEL_WIDTH, PANEL_WIDTH, LONGEST_BAR, ROW_HEIGHT, HEAD_HEIGHT] = [90, 190, 130, 20, 34];

function panelsOf({ batches, largeMib }) {
  const row = (verb, sized, large) => [
    { title: `${verb} 1 KiB, files/s`, measure: `${sized}-${batches}` },
    { title: `${verb} 128 KiB, files/s`, measure: `${sized}-128-kib` },
    { title: `${verb} 1 MiB, files/s`, measure: `${sized}-1-mib` },
    { title: `${verb} ${largeMib} MiB, MiB/s`, measure: large },
  ];
  return [row("Write", "create", "write-large"), row("Read", "read", "read-large")];
}

export function formatChart({ settings, medians }) {
  const systems = Object.keys(COLOURS).filter((name) => medians[name]);
  const rows = panelsOf(settings).map((panels) => panels.filter(({ measure }) => medians[systems[0]]?.[measure]));
  const panelHeight = HEAD_HEIGHT + ROW_HEIGHT * systems.length;
  const [width, height] = [LABEL_WIDTH + PANEL_WIDTH * rows[0].length, panelHeight * rows.length + 10];
  const text = (x, y, words, style = "") => `<text x="${x}" y="${y}"${style}>${words}</text>`;

  function drawRow(panels, row) {
    const topOf = (index) => row * panelHeight + HEAD_HEIGHT + index * ROW_HEIGHT;
    function drawPanel({ title, measure }, column) {
      const left = LABEL_WIDTH + column * PANEL_WIDTH;
      const rates = systems.map((name) => medians[name][measure].rate);
      const bars = rates.flatMap((rate, index) => {
        const length = Math.round((LONGEST_BAR * rate) / Math.max(...rates));
        return [
          `<rect x="${left}" y="${topOf(index)}" width="${length}" height="15" fill="${COLOURS[systems[index]]}"/>`,
          text(left + length + 5, topOf(index) + 12, figure(rate)),
        ];
      });
      return [text(left, topOf(0) - 8, title, ' font-weight="bold"'), ...bars];
    }
    const labels = systems.map((name, index) => text(10, topOf(index) + 12, SYSTEMS[name].title));
    return [...labels, ...panels.flatMap(drawPanel)];
  }

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="12" fill="#222">`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...rows.flatMap(drawRow),
    "</svg>\n",
  ].join("\n");
}
