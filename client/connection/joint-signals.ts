import { ignore, scope } from "../../core/async.js";
import type { Cancel } from "../../core/runtime.js";
import { CALL_ENDED } from "../../rpc/failures.js";

interface Joint {
  both: AbortController;
  users: number;
}

/** By the caller's signal, and then by the connection's. */
const joints = new WeakMap<AbortSignal, Map<AbortSignal, Joint>>();

/**
 * A signal that aborts with either. Making one costs as much as a small call, so the calls that are under way with
 * the same two share it. It also aborts once all of them have left.
 */
export function joinSignals(
  connection: AbortSignal,
  caller: AbortSignal | undefined,
): { signal: AbortSignal; leave: Cancel } {
  if (!caller) return { signal: connection, leave: ignore };
  let byConnection = joints.get(caller);
  if (!byConnection) joints.set(caller, (byConnection = new Map<AbortSignal, Joint>()));
  const joint = byConnection.get(connection) ?? { both: scope(connection, caller), users: 0 };
  byConnection.set(connection, joint);
  joint.users++;
  let left = false;
  function leave(): void {
    if (left) return;
    left = true;
    if (--joint.users > 0) return;
    joints.get(caller as AbortSignal)?.delete(connection);
    joint.both.abort(CALL_ENDED);
  }
  return { signal: joint.both.signal, leave };
}
