import type { Condition, FileAttributes } from "../../client/types/types.js";
import { CairnError, quote } from "../../core/errors.js";
import type { ReportFlags } from "../terminal/report.js";

export interface FileFlags extends ReportFlags {
  recursive?: boolean;
  offset?: number;
  length?: number;
  ifAbsent?: boolean;
  ifRevision?: bigint;
  contentType?: string;
  meta?: Record<string, string>;
}

const SINGLE_FILE_FLAGS = {
  offset: "--offset",
  length: "--length",
  ifAbsent: "--if-absent",
  ifRevision: "--if-revision",
  contentType: "--content-type",
  meta: "--meta",
} as const;

export function writeOptionsOf({ ifAbsent, ifRevision, contentType, meta }: FileFlags): Condition & FileAttributes {
  return { ifAbsent, ifRevision, contentType, metadata: meta };
}

export function refuseSingleFileFlags(flags: FileFlags, folder: string): void {
  for (const [name, flag] of Object.entries(SINGLE_FILE_FLAGS))
    if (flags[name as keyof typeof SINGLE_FILE_FLAGS] !== undefined)
      throw new CairnError("invalid", `${flag} is for one file, and ${quote(folder)} is a folder; leave it out.`);
}
