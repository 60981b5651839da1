import { CairnError } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Operation } from "../connection/operation.js";
import { pastOf } from "../types/options.js";
import type { SharedLink, ShareOptions } from "../types/types.js";
import { locate } from "./read.js";

const DAY_MS = 86_400_000;

export async function shareFile(operation: Operation, path: string, options: ShareOptions): Promise<SharedLink> {
  validatePath(path);
  const { expires, revision } = options;
  const nowMs = operation.context.runtime.clock.wallMs();
  if (expires !== undefined && !(expires instanceof Date && expires.getTime() > nowMs))
    throw new CairnError("invalid", "A link's expiry must be a date that is still to come.");
  const past = pastOf({ revision });
  const { entry } = await locate(operation, path, { past });
  // A lifetime, since it is the nameserver's clock that ends the link.
  const lifetimeMs = BigInt(Math.ceil(expires ? expires.getTime() - nowMs : DAY_MS));
  const request = { path, lifetimeMs, revision: past && entry.revision };
  const { url, expiresMs } = await operation.askLeader((leader, options) => leader.share(request, options));
  return { url, expires: new Date(Number(expiresMs)) };
}
