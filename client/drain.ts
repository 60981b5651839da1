import type { Context } from "./context.js";
import { Operation } from "./operation.js";

export interface DrainProgress {
  /** in_service, draining or drained. */
  state: string;
  entriesLeft: number;
  bytesLeft: number;
  blocker?: string;
}

/** Begins a drain unless it has begun, or cancels it, or only watches. It does not wait for the end. */
export async function drainStore(
  context: Context,
  storeId: string,
  { cancel, watch, signal }: { cancel?: boolean; watch?: boolean; signal?: AbortSignal } = {},
): Promise<DrainProgress> {
  const { state, entriesLeft, bytesLeft, blocker } = await Operation.run(context, signal, (operation) =>
    operation.askLeader((leader, call) => leader.drain({ storeId, cancel, watch }, call)),
  );
  return { state, entriesLeft: Number(entriesLeft), bytesLeft: Number(bytesLeft), blocker: blocker || undefined };
}
