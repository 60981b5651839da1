import { validatePath } from "../../core/path.js";
import type { Operation } from "../connection/operation.js";
import type { Purged } from "../types/types.js";

export async function purge(operation: Operation, path: string, recursive: boolean): Promise<Purged> {
  validatePath(path);
  // It adds up over the tries, since each removes only what is left.
  const purged: Purged = { revisions: 0, size: 0, deletes: 0 };
  await operation.readFromLeader(
    (leader, signal) => leader.purge({ path, recursive }, { signal }),
    async (steps) => {
      delete purged.locked;
      for await (const { revisions, bytes, deletes, locked } of steps) {
        if (locked > 0n) purged.locked = (purged.locked ?? 0) + Number(locked);
        purged.revisions += Number(revisions);
        purged.size += Number(bytes);
        purged.deletes += Number(deletes);
      }
    },
  );
  return purged;
}
