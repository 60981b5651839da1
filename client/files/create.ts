import { joinChecksums } from "../../core/checksum.js";
import type { Attributes, Entry } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Content, Part } from "../../transfer/commit.js";
import type { Operation } from "../connection/operation.js";
import { afterEdit, attributesOf } from "../types/file-info.js";
import { preconditionOf, validateCount, validateFileAttributes } from "../types/options.js";
import type { AppendOptions, CreateOptions, FileData } from "../types/types.js";
import { smallSender, UploadSender } from "../writing/senders.js";
import { openSource } from "../writing/source.js";
import { type Draft, type FileWrite, type Granted, writeFile } from "../writing/write-file.js";
import { checksumOfRange } from "./sources.js";

const WHATEVER_IS_THERE = { absent: false, revision: 0n };

export function createFile(operation: Operation, path: string, data: FileData, options: CreateOptions): Promise<Entry> {
  validateCount("offset", options.offset);
  const { offset } = options;
  if (offset !== undefined) return editFile(operation, path, data, options, offset);
  const precondition = preconditionOf(options);
  const draft = ({ size, checksum }: Content): Draft => ({
    size,
    checksum,
    attributes: attributesOf(options),
    modifiedMs: timeOf(operation, options),
  });
  return writeData(operation, data, options, { path, precondition, draft });
}

/** `ifNew` are attributes that the options cannot name, for a file that it has to create. */
export function appendToFile(
  operation: Operation,
  path: string,
  data: FileData,
  options: AppendOptions,
  ifNew?: Attributes,
): Promise<Entry> {
  return editFile(operation, path, data, options, undefined, ifNew);
}

/**
 * Appends, or writes at an offset. If another write gets in first, the edit is applied to that one without uploading
 * the bytes again.
 */
function editFile(
  operation: Operation,
  path: string,
  data: FileData,
  options: AppendOptions,
  at?: number,
  ifNew?: Attributes,
): Promise<Entry> {
  // Checksums of the overwritten range, by revision. Computing one can take so long that another write voids the grant,
  // so a retry reuses it.
  const checksums = new Map<bigint, number>();
  async function draft(sent: Content, { base, baseReplicas: replicas }: Granted): Promise<Draft> {
    const offset = at ?? base?.size ?? 0;
    if (offset > (base?.size ?? 0)) throw pastTheEnd(path, offset, base);
    const attributes = attributesOf(options, base ? afterEdit(base.attributes) : ifNew);
    const fields = { attributes, modifiedMs: timeOf(operation, options) };
    if (!base) return { ...sent, ...fields };
    const end = Math.min(offset + sent.size, base.size);
    const range = (from: number, to: number): Part[] =>
      from < to ? [{ source: base, offset: from, length: to - from, replicas }] : [];
    const checksum = checksums.get(base.revision) ?? (await checksumOfRange(operation, base, offset, end, replicas));
    checksums.set(base.revision, checksum);
    const replaced = { size: end - offset, checksum };
    const composition = { parts: [...range(0, offset), "sent" as const, ...range(end, base.size)], sent };
    return { ...afterReplacing(base, end, replaced, sent), ...fields, composition };
  }
  return writeData(operation, data, options, {
    path,
    precondition: preconditionOf(options) ?? WHATEVER_IS_THERE,
    beside: path,
    forQuota: { offset: at === undefined ? undefined : BigInt(at) },
    draft,
  });
}

export async function writeData(
  operation: Operation,
  data: FileData,
  options: AppendOptions,
  write: Omit<FileWrite, "sender">,
): Promise<Entry> {
  const { path } = write;
  const { onProgress } = options;
  validatePath(path);
  validateCount("sizeHint", options.sizeHint);
  validateFileAttributes(options);
  const source = await openSource(data, operation.context.runtime.clock, operation.signal);
  operation.progressed();
  if (!(source instanceof Uint8Array)) {
    const sender = new UploadSender(operation, source, {
      path,
      sizeHint: source.size ?? options.sizeHint ?? 0,
      onProgress,
    });
    return writeFile(operation, { ...write, sender });
  }
  const entry = await writeFile(operation, { sender: smallSender(operation, source), ...write });
  onProgress?.(source.length);
  return entry;
}

function timeOf({ context }: Operation, { modified }: AppendOptions): number {
  return modified?.getTime() ?? context.runtime.clock.wallMs();
}

/** A file's size and checksum once `sent` has taken the place of the bytes that end at `end`. */
export function afterReplacing(base: Content, end: number, replaced: Content, sent: Content): Content {
  // Checksums add up by XOR, each shifted by what follows it. So the old bytes can be taken out, and the new put in.
  const following = base.size - end;
  const growth = sent.size - replaced.size;
  const without = joinChecksums(replaced.checksum, base.checksum, following);
  const checksum = joinChecksums(sent.checksum, joinChecksums(without, 0, growth), following);
  return { size: base.size + growth, checksum };
}

function pastTheEnd(path: string, offset: number, base: Entry | undefined): CairnError {
  if (!base) return new CairnError("not_found", `There is no file at ${quote(path)} to write into.`);
  return new CairnError(
    "invalid",
    `The offset ${offset} is past the end of ${quote(path)}, which has ${base.size} bytes.`,
  );
}
