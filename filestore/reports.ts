import type { MessageInitShape } from "@bufbuild/protobuf";
import { sleep } from "../core/async.js";
import type { Clock } from "../core/runtime.js";
import { entryToWire } from "../proto/convert.js";
import type { ReportSchema } from "../proto/gen/cairn/v1/common_pb.js";
import type { EntryIndex } from "./index/entry-index.js";
import type { Change } from "./index/tables.js";

/** Past this, sending the inventory again is the better way to catch up. */
export const MAX_QUEUED_CHANGES = 200_000;

/**
 * In the order of report numbers and up to the very end, so an entry that is replaced during the scan is met again
 * further on. The caller must replay the changes that are made meanwhile.
 */
export async function* inventoryPages(index: EntryIndex, clock: Clock, signal: AbortSignal): AsyncGenerator<Change[]> {
  for (let after = 0; ; await sleep(clock, 0, signal)) {
    const page = index.reader.pageAfterReport(after);
    const last = page.at(-1);
    if (!last) return;
    after = last.report;
    yield page.map(({ entry, damaged }) => ({ entry, damaged, removed: false }));
  }
}

export function toReport({ entry, damaged, removed }: Change): MessageInitShape<typeof ReportSchema> {
  return { entry: entryToWire(entry), damaged, removed };
}
