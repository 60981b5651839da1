// Links that let anyone download one file from a nameserver's HTTP port, for a time.
import type { Rights } from "../../core/access.js";
import { parseAddress } from "../../core/address.js";
import { CairnError } from "../../core/errors.js";
import { Keyring } from "../../core/keyring.js";
import { LONGEST_LINK_MS } from "../../core/limits.js";
import { validatePath } from "../../core/path.js";
import type { Renewable } from "../../core/renewable.js";
import type { Clock } from "../../core/runtime.js";
import type { NameServer } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import { EVERY_INTERFACE } from "./endpoint.js";

export const LINK_ROUTE = "/shared/";

/** Whoever reaches a cluster that has no secret may read everything, so its links need none either. */
const NO_SECRET = new Keyring("a cluster without a secret", "the source");

export function linkSigner(keyring: Renewable<Keyring> | undefined): Keyring {
  return keyring?.current ?? NO_SECRET;
}

/** The handler of Share. The guard has checked that the caller may read the path. */
export function sharing(
  httpUrl: string,
  advertised: string,
  keyring: Renewable<Keyring> | undefined,
  clock: Clock,
): Handlers<typeof NameServer>["share"] {
  const base = new URL(httpUrl);
  if (EVERY_INTERFACE.has(base.hostname)) base.hostname = parseAddress(advertised).host;
  return ({ path, lifetimeMs, revision }, { token }) => {
    validatePath(path);
    if (lifetimeMs === 0n || lifetimeMs > LONGEST_LINK_MS)
      throw new CairnError("invalid", "A link must last for more than no time, and for at most 10 years.");
    const caller: Partial<Rights> = keyring?.current.verify(token) ?? {};
    const { id, name } = caller;
    const expiresMs = Math.min(Math.floor(clock.wallMs()) + Number(lifetimeMs), caller.expiresMs ?? Infinity);
    const claims = { path, revision: revision ? String(revision) : undefined, expiresMs, id, name };
    const link = linkSigner(keyring).issueLink(claims, token);
    // The name is only for programs that save a download under the last part of its URL.
    const fileName = encodeURIComponent(fileNameOf(path)).replace(/[!'()*]/g, "_");
    return { url: `${base.origin}${LINK_ROUTE}${fileName}?link=${link}`, expiresMs: BigInt(expiresMs) };
  };
}

export function fileNameOf(path: string): string {
  const name = path.slice(path.lastIndexOf("/") + 1);
  return /^\.{0,2}$/.test(name) ? "file" : name;
}
