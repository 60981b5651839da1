import { fstatSync } from "node:fs";
import type { Progress } from "../../client/types/types.js";
import { ignore } from "../../core/async.js";

/** A total of 0 bytes means that it is not known. */
export type OnProgress = (progress: Partial<Progress>) => void;

/** The bar is neither loaded nor drawn for work that ends sooner than this. */
const FIRST_DRAW_MS = 400;

/** Shows progress on a terminal while the work runs, unless another program reads the output and may draw there too. */
export async function withProgress<T>(work: (onProgress: OnProgress) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY || process.env.TERM === "dumb" || isPiped()) return work(ignore);
  const progress = { files: 0, totalFiles: 0, bytes: 0, totalBytes: 0 };
  let shown: Promise<() => void> | undefined;
  let timer: NodeJS.Timeout | undefined;
  const show = (): void => {
    shown = import("./progress-bar.js").then(({ showBar }) => showBar(progress));
  };
  try {
    return await work((latest) => {
      Object.assign(progress, latest);
      timer ??= setTimeout(show, FIRST_DRAW_MS);
    });
  } finally {
    clearTimeout(timer);
    (await shown)?.();
  }
}

function isPiped(): boolean {
  const output = fstatSync(process.stdout.fd);
  return output.isFIFO() || output.isSocket();
}
