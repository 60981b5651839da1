import { CairnError, quote } from "../../core/errors.js";
import { foldersOver } from "../../core/hidden.js";
import type { DoCreateRequest } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Meter } from "../view/folder-usage.js";
import type { LeaderView } from "../view/leader-view.js";

export interface Quota {
  readonly folder: string;
  readonly limitBytes: number;
  /** Its `counted` must be awaited. */
  readonly meter: Meter;
}

export function quotaOver({ folders, usage }: LeaderView, path: string): Quota | undefined {
  const { value, from: folder = "" } = folders.settingFor("quota", path) ?? {};
  return value ? { folder, limitBytes: value, meter: usage.meterOf(folder) } : undefined;
}

/** Fails with `no_space` unless the write fits. Returns how much it adds to the folder. */
export function checkQuota(view: LeaderView, { folder, limitBytes, meter }: Quota, request: DoCreateRequest): number {
  const { path, beside, sources, precondition, sentSize, offset, moves } = request;
  const sizeOf = (file: string): number => view.namespace.winner(file)?.entry.size ?? 0;
  const [sentBytes, oldBytes] = [Number(sentSize ?? request.size), sizeOf(path)];
  const isEdit = beside === path && !sources && (precondition !== undefined || request.chainOnly);
  const sourceBytes = sources ? Number(sources.size) : beside === "" ? 0 : sizeOf(beside);
  const newBytes = isEdit ? Math.max(oldBytes, Number(offset ?? oldBytes) + sentBytes) : sourceBytes + sentBytes;
  const growthBytes = newBytes - oldBytes - (moves && [...foldersOver(beside)].includes(folder) ? sourceBytes : 0);
  // A writer that does not say how much it brings may bring anything, so it needs at least some room.
  const isUnsized = sentSize === undefined && sentBytes === 0;
  const takenBytes = meter.usedBytes + meter.reservedBeside(path);
  const neededBytes = isUnsized ? Math.max(growthBytes, 1) : growthBytes;
  if (neededBytes > 0 && takenBytes + neededBytes > limitBytes)
    throw new CairnError(
      "no_space",
      `${quote(path)} does not fit in the quota of ${quote(folder)}, which has used ${takenBytes} of its ${limitBytes} bytes; delete files or raise it.`,
    );
  return growthBytes;
}
