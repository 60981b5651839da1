import { WriteKind } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { failedCall, NOT_WRITTEN } from "../../transfer/write-result.js";
import type { Operation } from "../connection/operation.js";
import { writeOnce } from "../writing/at-most-once.js";

interface Tombstone {
  readonly revision: bigint;
  readonly lineage: Uint8Array;
}

/** An `ifRevision` of 0 deletes whatever is there. Resolves to the tombstone's revision. */
export async function deleteFile(
  operation: Operation,
  path: string,
  ifRevision: bigint,
  evenIfAbsent = false,
): Promise<bigint> {
  async function prepare(): Promise<Tombstone> {
    const { version, lineage } = await operation.askLeader((leader, options) =>
      leader.prepareDelete({ path, ifRevision, evenIfAbsent }, options),
    );
    return { revision: version, lineage };
  }
  const { revision } = await writeOnce<Tombstone>(operation, {
    path,
    noun: "delete",
    kind: ifRevision === 0n ? WriteKind.UNSPECIFIED : WriteKind.CONDITIONAL,
    // A delete marker must also be in history.
    onlyEmpties: ifRevision === 0n && !evenIfAbsent,
    async attempt(inDoubt) {
      const sent = inDoubt ?? (await prepare());
      const result = await operation
        .tryLeader((leader, options) =>
          leader.doDelete({ path, version: sent.revision, lineage: sent.lineage }, options),
        )
        .then(() => ({ ...NOT_WRITTEN, acknowledged: true }), failedCall);
      return { sent, result };
    },
  });
  return revision;
}
