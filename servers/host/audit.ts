// Which of the calls that clients make belong in the audit log, and how they are worded there.
import { isMessage, type Message } from "@bufbuild/protobuf";
import type { Audit, AuditedAction } from "../../core/audit.js";
import {
  CreateRequestSchema,
  DeleteRequestSchema,
  PutRequestSchema,
  type UploadCommit,
  UploadRequestSchema,
} from "../../proto/gen/cairn/v1/filestore_pb.js";
import {
  AddCredentialRequestSchema,
  ChangeVersionRequestSchema,
  CredentialKind,
  DoDeleteRequestSchema,
  ForgetRequestSchema,
  PurgeRequestSchema,
  RevokeCredentialRequestSchema,
  SetBucketRequestSchema,
  SetFolderRequestSchema,
  ShareRequestSchema,
} from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Decision } from "../../rpc/guard.js";

/** `carriesOut` is false on a standby, which only sends callers on to the leader. */
export function auditing(audit: Audit, carriesOut = (): boolean => true): (decision: Decision) => void {
  return ({ method, context, request, rights, refusal }) => {
    // Only the first store of a chain sees the client's token, so each write is in one log.
    if (!refusal && rights?.role === "server") return;
    const change = request && changeIn(request);
    const from = context.peer;
    if (refusal)
      audit({ ...(change ?? { action: method.name, path: pathIn(request) }), rights, from, refusal: refusal.message });
    else if (change && (carriesOut() || change.action === "share")) audit({ ...change, rights, from });
  };
}

function pathIn(request: Message | undefined): string | undefined {
  return request && "path" in request && typeof request.path === "string" ? request.path : undefined;
}

function changeIn(request: Message): AuditedAction | undefined {
  if (isMessage(request, PutRequestSchema)) return writeOf(request);
  if (isMessage(request, UploadRequestSchema))
    return request.part.case === "commit" ? writeOf(request.part.value) : undefined;
  if (isMessage(request, CreateRequestSchema))
    return request.part.case === "header" ? { action: "write", path: request.part.value.path } : undefined;
  if (isMessage(request, DoDeleteRequestSchema) || isMessage(request, DeleteRequestSchema))
    return { action: "delete", path: request.path, detail: { revision: String(request.version) } };
  if (isMessage(request, PurgeRequestSchema))
    return { action: "purge", path: request.path, detail: { recursive: request.recursive } };
  if (isMessage(request, SetFolderRequestSchema)) {
    const { path, keep, quota, expire, unset } = request;
    const [keepMs, quotaBytes, expireMs] = [keep, quota, expire].map((value) =>
      value === undefined ? value : Number(value),
    );
    return { action: "set-folder", path, detail: { keepMs, quotaBytes, expireMs, unset: unset.join() || undefined } };
  }
  if (isMessage(request, SetBucketRequestSchema)) {
    const { path, change } = request;
    const detail = change.case === "document" ? { document: change.value.name } : { change: change.case };
    return { action: "set-bucket", path, detail };
  }
  if (isMessage(request, ChangeVersionRequestSchema)) {
    const { path, revision, marks } = request;
    const detail = { revision: String(revision), public: marks?.isPublic };
    return { action: marks ? "mark-version" : "delete-version", path, detail };
  }
  if (isMessage(request, ShareRequestSchema)) return { action: "share", path: request.path };
  if (isMessage(request, ForgetRequestSchema))
    return request.preview ? undefined : { action: "forget", detail: { store: request.storeId } };
  if (isMessage(request, AddCredentialRequestSchema)) {
    const { kind, name, role, prefix } = request.credential ?? {};
    return { action: `create-${nounOf(kind)}`, path: prefix || undefined, detail: { name, role } };
  }
  if (isMessage(request, RevokeCredentialRequestSchema))
    return { action: `revoke-${nounOf(request.kind)}`, detail: { name: request.name } };
  return undefined;
}

function writeOf({ entry }: Pick<UploadCommit, "entry">): AuditedAction {
  return {
    action: "write",
    path: entry?.path,
    detail: { revision: String(entry?.revision), size: Number(entry?.size) },
  };
}

function nounOf(kind: CredentialKind | undefined): string {
  return kind === CredentialKind.KEY ? "key" : "token";
}
