import { CairnError, hasCode } from "../core/errors.js";
import type { Link } from "../core/keyring.js";
import { percentEncode } from "../core/percent-encoding.js";
import type { NameServerComponent } from "../servers/host/components.js";
import { fileNameOf, LINK_ROUTE, linkSigner } from "../servers/host/links.js";
import type { Security } from "../servers/host/security.js";
import type { HttpServer } from "./http-server.js";
import { connectFor } from "./own-client.js";

/** Whatever a file holds, a browser saves it and never runs it in the status page's origin. */
const INERT = { "content-security-policy": "sandbox; default-src 'none'", "referrer-policy": "no-referrer" };

/** Serves the files that shared links name. */
export function serveLinks(http: HttpServer, nameserver: NameServerComponent, security: Security): void {
  const { keyring, trust, audit } = security;
  http.open(LINK_ROUTE, async ({ query, headers, from, signal }) => {
    http.refuseForeignName(headers);
    let link: Link | undefined;
    try {
      link = linkSigner(keyring).verifyLink(query.get("link") ?? "");
      const { path, revision, expiresMs, id, name } = link;
      if (Date.now() >= expiresMs)
        throw new CairnError("denied", `The link expired at ${new Date(expiresMs).toISOString()}; ask for a new one.`);
      // With its maker's id, so that the servers refuse it once that is revoked.
      const token = keyring?.current.issue({ role: "read-only", id, name });
      const cairn = await connectFor(nameserver.address, { token, trust: trust?.current }, signal);
      const body = await cairn.read(path, { signal, revision: revision === undefined ? undefined : BigInt(revision) });
      const described = { ...INERT, "content-length": body.info.size, "content-disposition": attachment(path) };
      return { type: "application/octet-stream", headers: described, body };
    } catch (error) {
      if (!hasCode(error, "denied")) throw error;
      const rights = link && ({ role: "read-only", id: link.id, name: link.name } as const);
      audit?.({ action: LINK_ROUTE, path: link?.path, rights, from, refusal: error.message });
      throw error;
    }
  });
}

/** As RFC 6266 and RFC 8187 have it. */
function attachment(path: string): string {
  const name = fileNameOf(path);
  return `attachment; filename="${name.replace(/[^\w .+-]/g, "_")}"; filename*=UTF-8''${percentEncode(name)}`;
}
