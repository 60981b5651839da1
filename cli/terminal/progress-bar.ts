import cliProgress, { type Options } from "cli-progress";
import type { Progress } from "../../client/types/types.js";
import { ignore } from "../../core/async.js";
import { beforeEachLine, showSize } from "./output.js";

// Node finds no named exports in this CommonJS package.
const { Format, SingleBar } = cliProgress;

const REDRAW_MS = 200;
/** The rate is that of the last few seconds, so that a stall shows. */
const KEPT_SAMPLES = 25;
const STYLE: Options = {
  barsize: 16,
  barGlue: "",
  autopaddingChar: "",
  barCompleteString: "█".repeat(16),
  barIncompleteString: "░".repeat(16),
};

type Sample = Progress & { readonly atMs: number };

/** Draws `progress` as it changes, until the function that it returns is called. */
export function showBar(progress: Readonly<Progress>): () => void {
  const samples: Sample[] = [{ ...progress, atMs: performance.now() }];
  let line = "";
  // With `linewrap`, the library truncates a long line instead of changing the terminal's modes, which a kill would
  // leave changed.
  const bar = new SingleBar({ format: () => line, stream: process.stderr, clearOnComplete: true, linewrap: true });
  let drawn = false;
  function erase(): void {
    if (drawn) bar.stop();
    drawn = false;
  }
  const timer = setInterval(() => {
    const now = { ...progress, atMs: performance.now() };
    line = describe(samples[0] ?? now, now);
    if (samples.push(now) > KEPT_SAMPLES) samples.shift();
    if (drawn) bar.render();
    else bar.start(1, 0);
    drawn = true;
  }, REDRAW_MS);
  beforeEachLine(erase);
  return () => {
    clearInterval(timer);
    beforeEachLine(ignore);
    erase();
  };
}

function describe(before: Sample, now: Sample): string {
  const { files, totalFiles, bytes, totalBytes } = now;
  const seconds = (now.atMs - before.atMs) / 1000;
  const rate =
    bytes > 0 || totalBytes > 0 || totalFiles === 0
      ? `${showSize(Math.max(bytes - before.bytes, 0) / seconds)}/s`
      : `${Math.round((files - before.files) / seconds)} files/s`;
  if (totalBytes === 0 && totalFiles === 0) return `${showSize(bytes)}  ${rate}`;
  const share = shareOf(now, now);
  const gained = share - shareOf(before, now);
  return [
    `${Format.BarFormat(share, STYLE)} ${String(Math.floor(share * 100)).padStart(3)}%`,
    totalFiles > 0 && `${files}/${totalFiles} files`,
    totalBytes > 0 && (totalFiles > 0 ? showSize(bytes) : `${showSize(bytes)} of ${showSize(totalBytes)}`),
    rate,
    gained > 0 && `${Format.TimeFormat(Math.ceil(((1 - share) / gained) * seconds), STYLE, 1)} left`,
  ]
    .filter(Boolean)
    .join("  ");
}

/** A file costs about as much time as this many bytes do, whatever its size. */
const FILE_COST_BYTES = 128 * 1024;

function shareOf({ files, bytes }: Progress, { totalFiles, totalBytes }: Progress): number {
  return Math.min((bytes + files * FILE_COST_BYTES) / (totalBytes + totalFiles * FILE_COST_BYTES), 1);
}
