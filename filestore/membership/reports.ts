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
 *
 * Rule 10 (return): entries below `minver` do not count, and are left out.
 */
export async function* inventoryPages(
  { reader, state }: EntryIndex,
  minver: () => bigint,
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<MessageInitShape<typeof ReportSchema>[]> {
  // A row that is skipped is not checked against its digest, so that is only for a store which has yet to sweep.
  const skipped = state.sweptBelow < minver() ? minver() : undefined;
  const pageAfter = (report: number): Held[] =>
    skipped === undefined ? reader.pageAfterReport(report) : reader.pageSkippingBelow(skipped, report);
  const pages = scanPages<Held>((last) => pageAfter(last?.report ?? 0), clock, signal);
  for await (const { rows } of pages)
    yield rows
      .filter(({ entry }) => entry.version >= minver())
      .map(({ entry, damaged }) => toReport({ entry, damaged, removed: false }));
}

export function toReport({ entry, damaged, removed }: EntryChange): MessageInitShape<typeof ReportSchema> {
  return { entry: entryToWire(entry), damaged, removed };
}
