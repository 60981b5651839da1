import { isDeepStrictEqual } from "node:util";
import { type Entry, type EntryId, sameContent } from "../../core/entry.js";
import type { SourceRange } from "../../transfer/commit.js";
import { digestsFrom } from "../../transfer/digests.js";
import type { Operation } from "../connection/operation.js";
import { sourcesOf } from "../files/compose.js";
import { locateSource } from "../files/copy.js";
import type { Located } from "../files/read.js";
import { preconditionOf } from "../types/options.js";
import { smallSender } from "../writing/senders.js";
import { writeFile } from "../writing/write-file.js";

/** Copies a revision in history to a path, with its attributes and its modification time. */
export function restoreFile(operation: Operation, from: EntryId, path: string, ifAbsent: boolean): Promise<Entry> {
  let whole!: SourceRange;
  return writeFile(operation, {
    path,
    sender: smallSender(operation, new Uint8Array()),
    precondition: preconditionOf({ ifAbsent }),
    async beforeGrant() {
      const { entry: source, replicas } = await locateRevision(operation, from);
      whole = { source, offset: 0, length: source.size, replicas };
    },
    sources: () => sourcesOf([whole]),
    draft(sent) {
      const { size, checksum, attributes, modifiedMs } = whole.source;
      return { size, checksum, attributes, modifiedMs, composition: { parts: [whole], sent } };
    },
  });
}

/**
 * Whether the live file is that revision, or a copy of it. The stores compare the bytes by SHA-256, because whoever did
 * the harm could have kept the size, the time and the CRC. In doubt it is not.
 */
export async function isRestored(operation: Operation, live: Entry, kept: Entry): Promise<boolean> {
  if (live.path === kept.path && live.revision === kept.revision) return true;
  if (!sameContent(live, kept) || live.modifiedMs !== kept.modifiedMs) return false;
  if (!isDeepStrictEqual({ ...live.attributes }, { ...kept.attributes })) return false;
  try {
    const [ours, theirs] = await Promise.all([live, kept].map((entry) => digestOf(operation, entry)));
    return ours === theirs;
  } catch {
    operation.signal.throwIfAborted();
    return false;
  }
}

async function digestOf(operation: Operation, entry: Entry): Promise<string> {
  if (entry.size === 0) return "";
  const { runtime, peers, suspects } = operation.context;
  const [address = ""] = suspects.putLast((await locateRevision(operation, entry)).replicas);
  let digest = "";
  for await (const { sha256 } of digestsFrom(runtime.clock, peers, { entry, address, signal: operation.signal }))
    digest += Buffer.from(sha256).toString("base64");
  return digest;
}

function locateRevision(operation: Operation, { path, revision }: EntryId): Promise<Located> {
  return locateSource(operation, path, { case: "revision", value: revision });
}
