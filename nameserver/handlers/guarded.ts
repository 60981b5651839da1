import { validatePath } from "../../core/path.js";
import type { CallContext } from "../../rpc/transport.js";
import { partialView } from "../reads/lookup.js";
import type { LeaderView } from "../view/leader-view.js";
import { awaitServing, checkStillLeading } from "../view/serving.js";

/** Wraps a client's call about one path, so that it is answered only by a leader that serves. */
export function guarded<Request extends { path: string }, Response>(
  view: LeaderView,
  handle: (request: Request, context: CallContext) => Promise<Response>,
): (request: Request, context: CallContext) => Promise<Response> {
  return async (request, context) => {
    validatePath(request.path);
    if (!view.gates.started || !view.gates.inCommand) await awaitServing(view);
    try {
      return await handle(request, context);
    } finally {
      checkStillLeading(view);
    }
  };
}

/** Rule 8 (partial view). */
export async function awaitCompleteView(
  view: LeaderView,
  consequence = "History and settings are unknown",
): Promise<void> {
  await awaitServing(view);
  if (!view.complete) throw partialView(view, consequence);
}
