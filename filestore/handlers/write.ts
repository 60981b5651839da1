import type { MessageInitShape } from "@bufbuild/protobuf";
import { Channel, ignore, scope } from "../../core/async.js";
import { release } from "../../core/buffers.js";
import {
  type Entry,
  momentAt,
  tombstoneFor,
  validateAttributes,
  validateEntry,
  validateVersion,
} from "../../core/entry.js";
import { CairnError, hasCode, hasReason } from "../../core/errors.js";
import { SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import { validatePath } from "../../core/path.js";
import type { Runtime } from "../../core/runtime.js";
import { failureToWire, lineageFromWire } from "../../proto/convert.js";
import type {
  CreateCommit,
  CreateHeader,
  FileStore,
  UploadRequest,
  UploadResponseSchema,
} from "../../proto/gen/cairn/v1/filestore_pb.js";
import { CALL_ENDED } from "../../rpc/failures.js";
import type { Peers } from "../../rpc/peers.js";
import type { Handlers } from "../../rpc/service.js";
import { putAlongChain } from "../../transfer/chain-put.js";
import { commitFromWire, validateCommit } from "../../transfer/commit.js";
import { piecesOf } from "../../transfer/pieces.js";
import { mayHaveLanded, mergeResults, resultToWire } from "../../transfer/write-result.js";
import type { LocalStore } from "../files/local-store.js";
import { type Attachment, type OpenUploads, validateChain } from "../files/open-uploads.js";
import type { Upload } from "../files/upload.js";
import type { Fencing } from "../membership/fencing.js";

export interface WriteParts {
  readonly runtime: Runtime;
  readonly peers: Peers;
  readonly local: LocalStore;
  readonly fencing: Fencing;
  readonly uploads: OpenUploads;
}

type Responses = Channel<MessageInitShape<typeof UploadResponseSchema>>;

export function writeHandlers(
  parts: WriteParts,
): Pick<Handlers<typeof FileStore>, "create" | "upload" | "put" | "delete"> {
  const { runtime, peers, local, fencing, uploads } = parts;
  return {
    async create(requests) {
      let open: { header: CreateHeader; attachment: Attachment } | undefined;
      try {
        for await (const { part } of uploads.unlessIdle(requests)) {
          if (part.case === "header" && !open) {
            const header = part.value;
            validatePath(header.path);
            validateVersion(header.version);
            validateAttributes(header.attributes);
            await fencing.admit(header.term, header.version);
            open = { header, attachment: uploads.attach(runtime.randomId(), header.chain) };
          } else if (part.case === "data" && open) {
            const { upload } = open.attachment;
            for (const piece of piecesOf(part.value)) await upload.write(upload.size, piece);
          } else if (part.case === "commit" && open) {
            const entry = entryOf(open.header, part.value, runtime.clock.wallMs());
            const result = await open.attachment.upload.commit({ term: part.value.term ?? open.header.term, entry });
            if (result.refusal && !mayHaveLanded(result)) throw result.refusal;
            return { result: resultToWire(result) };
          } else throw new CairnError("invalid", "Create takes one header, then data, then a commit.");
        }
        throw new CairnError("invalid", "The stream ended without a commit, so nothing was stored.");
      } finally {
        open?.attachment.leave("closed");
      }
    },

    upload(requests) {
      const responses: Responses = new Channel();
      serveUpload(uploads, requests, responses).then(
        () => responses.end(),
        (error: unknown) => responses.fail(error),
      );
      return responses;
    },

    async put(request) {
      const { data, chain } = request;
      const commit = local.keeping.stamp(commitFromWire(request));
      validateCommit(commit);
      validateChain(chain);
      if (data.length > SMALL_TRANSFER_BYTES)
        throw new CairnError("invalid", `Put takes up to ${SMALL_TRANSFER_BYTES} bytes; use Create for more.`);
      const content = local.stage();
      // A failure here comes back out of the commit.
      if (data.length > 0 || !commit.composition) content.append(data).catch(ignore);
      const here = local.write(commit, content).finally(() => content.release());
      const results = await Promise.all([here, putAlongChain(peers, chain, commit, data)]);
      return { result: resultToWire(mergeResults(...results)) };
    },

    async delete({ term, path, version, modifiedMs, lineage }) {
      const timeMs = Number(modifiedMs ?? runtime.clock.wallMs());
      // The leader's time is the moment, so that it is the same on every store.
      const takenMs = term && modifiedMs !== undefined ? momentAt(timeMs) : undefined;
      const entry = tombstoneFor({ path, revision: version, takenMs, lineage: lineageFromWire(lineage) }, timeMs);
      validatePath(path);
      validateEntry(entry);
      return { result: resultToWire(await local.write(local.keeping.stamp({ term, entry }))) };
    },
  };
}

function entryOf(header: CreateHeader, { size, checksum, version }: CreateCommit, nowMs: number): Entry {
  const { path, attributes } = header;
  const revision = version || header.version;
  const modifiedMs = Number(header.modifiedMs ?? nowMs);
  return { path, revision, version: revision, tombstone: false, size: Number(size), checksum, modifiedMs, attributes };
}

async function serveUpload(
  uploads: OpenUploads,
  requests: AsyncIterable<UploadRequest>,
  responses: Responses,
): Promise<void> {
  const stream = scope();
  let attachment: Attachment | undefined;
  let how: Parameters<Attachment["leave"]>[0] = "vanished";
  try {
    for await (const { part } of uploads.unlessIdle(requests)) {
      if (part.case === "open" && !attachment) {
        attachment = uploads.attach(part.value.uploadId, part.value.chain, Number(part.value.size));
        responses.push({ part: { case: "resumeOffset", value: BigInt(attachment.upload.size) } });
        reportProgress(attachment.upload, responses, stream.signal).catch(ignore);
      } else if (part.case === "piece" && attachment) {
        how = "failed";
        await attachment.upload.write(Number(part.value.offset), part.value.data);
        release(part.value.data);
        how = "vanished";
      } else if (part.case === "commit" && attachment) {
        const result = await attachment.upload.commit(commitFromWire(part.value));
        responses.push({ part: { case: "result", value: resultToWire(result) } });
      } else if (part.case === "close") {
        how = "closed";
        return;
      } else throw new CairnError("invalid", "Upload takes one open, then pieces and commits, then a close.");
    }
  } catch (error) {
    // Bad, idle or forbidden input would be the same on any store, so there is nothing to resume.
    if (hasCode(error, "invalid") || (hasCode(error, "denied") && !hasReason(error, "stranger"))) how = "closed";
    throw error;
  } finally {
    stream.abort(CALL_ENDED);
    attachment?.leave(how);
  }
}

async function reportProgress(upload: Upload, responses: Responses, signal: AbortSignal): Promise<void> {
  const { downstream } = upload;
  for (let reported = 0; ;) {
    await downstream.changes.until(() => upload.receivedBytes > reported || upload.failure !== undefined, { signal });
    // The piece that failed may have been an earlier sender's. This sender must be told too, or it would wait for ever.
    if (upload.failure) return responses.fail(upload.failure);
    reported = upload.receivedBytes;
    const refusal = downstream.refusal && failureToWire(downstream.refusal);
    const value = { receivedBytes: BigInt(reported), stores: 1 + downstream.stores, refusal, full: downstream.full };
    responses.push({ part: { case: "progress", value } });
  }
}
