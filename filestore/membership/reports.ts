import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Clock } from "../../core/runtime.js";
import { entryToWire } from "../../proto/convert.js";
import type { ReportSchema } from "../../proto/gen/cairn/v1/common_pb.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { Held } from "../index/rows.js";
import { scanPages } from "../index/scan.js";
import type { EntryChange } from "../index/tables.js";

/** Past this, sending the inventory again is the better way to catch up. */
export const MAX_QUEUED_CHANGES = 200_000;

/**
 * In the order of report numbers and up to the very end, so an entry that is replaced during the scan is met again
 * further on. The caller must replay the changes that are made meanwhile.
 */
export async function* inventoryPages(
  index: EntryIndex,
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<EntryChange[]> {
  const pages = scanPages<Held>((last) => index.reader.pageAfterReport(last?.report ?? 0), clock, signal);
  for await (const { rows } of pages) yield rows.map(({ entry, damaged }) => ({ entry, damaged, removed: false }));
}

export function toReport({ entry, damaged, removed }: EntryChange): MessageInitShape<typeof ReportSchema> {
  return { entry: entryToWire(entry), damaged, removed };
}
