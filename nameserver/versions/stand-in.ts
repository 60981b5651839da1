// Once the latest version is deleted, the path must hold the one before it. The leader writes a copy of that, or a delete.
import { create } from "@bufbuild/protobuf";
import { attributeBytes, type Entry, ORIGINAL_REVISION } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { MAX_ATTRIBUTE_BYTES } from "../../core/limits.js";
import { DoCreateRequestSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { putAlongChain } from "../../transfer/chain-put.js";
import { writeNote } from "../history/notes.js";
import type { HistoryParts } from "../history/parts.js";
import { soundHolders } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";
import { chooseChain } from "../writes/chains.js";
import { writeTombstone } from "../writes/deletion.js";
import { keepFilesNow, settleWrite } from "../writes/keeping.js";
import { type NotedWrite, type VersionList, versionsOf } from "./version-list.js";

const MAX_TRIES = 3;

/** The file that is to be live, or "delete". Undefined if the path is as it should be. */
export function owedBy({ writes, versions }: VersionList): NotedWrite | "delete" | undefined {
  const [last, latest] = [writes.at(-1), versions.at(-1)];
  const file = latest?.entry.tombstone === false ? latest : undefined;
  if (last?.current) {
    const shown = BigInt(last.note.standsFor ?? last.entry.revision);
    const isRemoved = writes.some(({ entry, note }) => entry.revision === shown && note.removed);
    // A write that was granted before the stand-in can land after it, and is then the latest version.
    return isRemoved || (latest && latest !== last && latest.entry.revision > shown) ? (file ?? "delete") : undefined;
  }
  if (!file || !last) return undefined;
  // A deleted file comes back only on the word of the call that removed its marker, and only until the next write.
  function uncoversIt({ note: { uncovers, entry } }: NotedWrite, { entry: { revision }, isNull }: NotedWrite): boolean {
    if (uncovers === undefined || !entry || entry.revision <= (last?.entry.revision ?? 0n)) return false;
    return revision === BigInt(uncovers) || (revision > BigInt(uncovers) && !isNull);
  }
  return writes.some((write) => uncoversIt(write, file)) ? file : undefined;
}

/** Makes the path hold its latest version, and gives its versions. The caller holds the path's mutex. */
export async function catchUp(parts: HistoryParts, path: string): Promise<VersionList> {
  for (let tries = 0; ; tries++) {
    const list = await versionsOf(parts, path);
    if (!owedBy(list)) return list;
    if (tries === MAX_TRIES)
      throw new CairnError("unavailable", `The version is deleted, but ${quote(path)} does not show that yet.`);
    await writeStandIn(parts, path, list).catch((error: unknown) => {
      if (!hasCode(error, "condition_failed")) throw error;
    });
  }
}

async function writeStandIn(parts: HistoryParts, path: string, before: VersionList): Promise<void> {
  const { view, repair, granting } = parts;
  const live = before.writes.find(({ current }) => current)?.entry;
  const wanted = owedBy(before);
  // Before the grant, since one that goes unused costs the next try a round.
  if (typeof wanted === "object") placeCopy(view, wanted);
  await keepFilesNow(view, repair, [path]);
  const precondition = { absent: !live, revision: live?.revision ?? 0n };
  const id = await granting.grantUnchained(path, precondition, view.signal);
  // A file and its delete may have come and gone before the grant.
  const list = await versionsOf(parts, path);
  const owed = owedBy(list);
  if (!owed) return;
  const latest = String(list.versions.at(-1)?.entry.revision ?? 0n);
  await writeNote(parts, id, owed === "delete" ? { standsFor: "0", uncovers: latest } : { standsFor: latest });
  await (owed === "delete" ? writeTombstone(view, repair, id) : writeCopy(parts, owed, id));
}

/** Where the copy is to go, and where its bytes are. It throws if it cannot be made. */
export function placeCopy(
  view: LeaderView,
  { entry, revision: kept }: NotedWrite,
): { chain: string[]; replicas: string[] } {
  const { path, revision } = entry;
  const replicas = soundHolders(kept).map(({ address }) => address);
  if (replicas.length === 0)
    throw new CairnError(
      "unavailable",
      `No store has a sound copy of the version ${revision} of ${quote(path)}, which is to be the latest; bring one back, or delete that version first.`,
    );
  const size = BigInt(entry.size);
  const sources = { size, holders: replicas.map((address) => ({ address, size })) };
  const request = create(DoCreateRequestSchema, { path, beside: kept.entry.path, sources });
  return { chain: chooseChain(view, request).map(({ address }) => address), replicas };
}

async function writeCopy(
  { view, repair }: HistoryParts,
  version: NotedWrite,
  id: Pick<Entry, "path" | "revision" | "lineage">,
): Promise<void> {
  const [source, { chain, replicas }] = [version.entry, placeCopy(view, version)];
  const marked = { [ORIGINAL_REVISION]: String(source.revision), ...source.attributes };
  const attributes = attributeBytes(marked) <= MAX_ATTRIBUTE_BYTES ? marked : source.attributes;
  const entry = { ...source, ...id, version: id.revision, takenMs: undefined, attributes };
  const composition = {
    parts: [{ source, offset: 0, length: source.size, replicas }],
    sent: { size: 0, checksum: 0 },
  };
  const commit = { term: view.znodes.term, entry, composition };
  const { acknowledged } = await putAlongChain(view.peers, chain, commit, new Uint8Array(), view.signal);
  if (!acknowledged) await settleWrite(view, repair, id);
}
