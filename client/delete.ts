import { failedCall, NOT_WRITTEN } from "../transfer/write-result.js";
import type { Operation } from "./operation.js";
import { writeOnce } from "./write-once.js";

export async function deleteFile(operation: Operation, path: string): Promise<void> {
  await writeOnce(operation, {
    path,
    kind: "delete",
    async attempt(inDoubt) {
      const version =
        inDoubt ?? (await operation.askLeader((leader, options) => leader.prepareDelete({ path }, options))).version;
      const result = await operation
        .tryLeader((leader, options) => leader.doDelete({ path, version }, options))
        .then(() => ({ ...NOT_WRITTEN, acknowledged: true }), failedCall);
      return { revision: version, result };
    },
  });
}
