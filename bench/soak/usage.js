// What a server uses, and whether that keeps growing. It takes Linux.
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { MiB } from "#core/limits.js";
import { residentBytes } from "../../integration/support/processes.js";
import { median } from "../support/statistics.js";

export const MEASURES = { memoryMib: "RSS in MiB", descriptors: "Descriptors", diskMib: "Disk in MiB" };
/** A measure may rise by a tenth and by this much, since heaps and rounds of collection come and go. */
const SLACK = 5;

export async function usageOf({ pid, flags: { dir } }) {
  return {
    memoryMib: residentBytes(pid) / MiB,
    descriptors: (await readdir(`/proc/${pid}/fd`)).length,
    diskMib: dir && (await bytesUnder(dir)) / MiB,
  };
}

async function bytesUnder(directory) {
  let bytes = 0;
  for (const name of await readdir(directory, { recursive: true })) {
    const { blocks } = await stat(join(directory, name)).catch((error) => {
      if (error.code !== "ENOENT") throw error;
      return { blocks: 0 };
    });
    bytes += 512 * blocks;
  }
  return bytes;
}

/** The median of each quarter of the run. The first is for warming up, so the last is held to the second. */
export function trendOf(values) {
  const boundary = (quarter) => Math.round((quarter * values.length) / 4);
  const quarters = [0, 1, 2, 3].map((quarter) => median(values.slice(boundary(quarter), boundary(quarter + 1))));
  return { quarters, grows: quarters[3] > 1.1 * quarters[1] + SLACK };
}
