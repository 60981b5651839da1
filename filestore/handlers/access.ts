import { authorize, hasRole, type Rights } from "../../core/access.js";
import { CairnError } from "../../core/errors.js";
import type { Term } from "../../proto/gen/cairn/v1/common_pb.js";
import type { FileStore, UploadCommit } from "../../proto/gen/cairn/v1/filestore_pb.js";
import { IN_AN_OUTAGE_TOO } from "../../rpc/doorkeeper.js";
import type { Policy } from "../../rpc/guard.js";
import type { KnownStores } from "./known-stores.js";

/** Who may call what on a store of a cluster that has a secret. */
export function storePolicy(knownStores: KnownStores): Policy<typeof FileStore> {
  /** The store would show its own token to whatever is at these addresses. */
  const mayDial = (addresses: readonly string[], rights: Rights): Promise<void> | void =>
    hasRole(rights, "server") ? undefined : knownStores.check(addresses);

  function mayCommit(
    { term, entry, composition }: Pick<UploadCommit, "term" | "entry" | "composition">,
    chain: readonly string[],
    rights: Rights,
  ): Promise<void> | void {
    mayWrite(entry?.path ?? "", term, rights);
    // An early moment would pass a write off as the state of the past.
    if (entry && !hasRole(rights, "server")) entry.takenMs = 0n;
    const parts = composition?.parts ?? [];
    for (const { source } of parts) if (source) authorize(rights, "read-only", source.path);
    return mayDial([...chain, ...parts.flatMap(({ replicas }) => replicas)], rights);
  }

  return {
    read: ["read-only", mayRead],
    fetch: ["read-only", mayRead],
    checksum: ["read-only", mayRead],
    digest: ["read-only", mayRead],

    put: ["read-write", (request, rights) => mayCommit(request, request.chain, rights)],
    create: [
      "read-write",
      ({ part }, rights) => {
        if (part.case !== "header") return undefined;
        mayWrite(part.value.path, part.value.term, rights);
        return mayDial(part.value.chain, rights);
      },
    ],
    upload: [
      "read-write",
      ({ part }, rights) => {
        if (part.case === "open") return mayDial(part.value.chain, rights);
        return part.case === "commit" ? mayCommit(part.value, [], rights) : undefined;
      },
    ],

    delete: "admin",
    listFilesAndTombstones: "admin",
    verify: "admin",
    scrub: "admin",
    stats: ["admin", IN_AN_OUTAGE_TOO],
    copyFile: [
      "admin",
      ({ term, entry, sources }, rights) => {
        // With these the caller vouches for what is copied, and could lift a deleted file over /minver.
        if (term || entry) authorize(rights, "server");
        return mayDial(sources, rights);
      },
    ],

    bumpVersion: "server",
    seal: "server",
    drop: "server",
    revive: "server",
    sweep: "server",
    follow: "server",
    keepFolders: "server",
    putHidden: "server",
  };
}

function mayRead({ path }: { path: string }, rights: Rights): void {
  authorize(rights, "read-only", path);
}

/** A write without a term passes the fence of rule 9. */
function mayWrite(path: string, term: Term | undefined, rights: Rights): void {
  authorize(rights, "read-write", path);
  if (!term && !hasRole(rights, "admin"))
    throw new CairnError("denied", "A write that no leader has granted takes a token that is admin.");
}
