import { UnknownMethod } from "../../core/errors.js";
import { entryFromWire } from "../../proto/convert.js";
import { PastView } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { contextOf } from "../connection/contexts.js";
import { Operation } from "../connection/operation.js";
import type { Cairn, CallOptions, FileInfo, Usage } from "../types/types.js";
import { fileAt, nothingAt } from "./lookup.js";
import { allIn, asFolder, isMarker } from "./paths.js";

export async function usageOf(cairn: Cairn, path: string, { signal }: CallOptions): Promise<Usage> {
  const folder = asFolder(path);
  const usage = { path, files: 0, size: 0, stale: false };
  let found = path === "/";
  function add(file: FileInfo): void {
    found = true;
    usage.files += isMarker(file) ? 0 : 1;
    usage.size += file.size;
    usage.stale ||= file.stale;
  }
  for await (const file of cairn.list(allIn(folder), { signal })) add(file);
  const file = await fileAt(cairn, path, signal);
  if (file && path !== folder) add(file);
  const kept = await Operation.run(contextOf(cairn), signal, (operation) => addUpHistory(operation, path));
  if (kept.keptRevisions > 0) return { ...usage, ...kept };
  if (!found) throw nothingAt(path);
  return usage;
}

function addUpHistory(operation: Operation, tree: string): Promise<{ keptRevisions: number; keptSize: number }> {
  return operation.readFromLeader(
    (leader, signal) => leader.listPast({ list: { tree }, view: PastView.EARLIER }, { signal }),
    async (pages) => {
      const kept = { keptRevisions: 0, keptSize: 0 };
      try {
        for await (const { items } of pages)
          for (const file of items.map(({ entry }) => entryFromWire(entry))) {
            kept.keptRevisions += isMarker(file) ? 0 : 1;
            kept.keptSize += file.size;
          }
      } catch (error) {
        // A leader of the first release keeps no history.
        if (!(error instanceof UnknownMethod)) throw error;
      }
      return kept;
    },
  );
}
