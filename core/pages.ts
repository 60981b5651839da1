import { PAGE_BYTES } from "./limits.js";

/** Groups items into arrays that each fit one message. */
export function* pagesOf<T>(items: Iterable<T>, sizeOf: (item: T) => number): Generator<T[]> {
  let page: T[] = [];
  let sizeBytes = 0;
  for (const item of items) {
    page.push(item);
    sizeBytes += sizeOf(item);
    if (sizeBytes < PAGE_BYTES) continue;
    yield page;
    page = [];
    sizeBytes = 0;
  }
  if (page.length > 0) yield page;
}
