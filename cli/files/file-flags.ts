import type { Condition, FileAttributes, PastOptions, TransferOptions } from "../../client/types/types.js";
import { CairnError, quote } from "../../core/errors.js";
import type { ReportFlags } from "../terminal/report.js";
import type { Rule } from "./filter-flags.js";
import { patternsOf } from "./patterns.js";

export interface FileFlags extends ReportFlags, PastOptions {
  recursive?: boolean;
  glob?: boolean;
  force?: boolean;
  /** False after --no-clobber. */
  clobber?: boolean;
  links?: boolean;
  bwlimit?: number;
  rules?: Rule[];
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

type SingleFileFlag = keyof typeof SINGLE_FILE_FLAGS;

export function writeOptionsOf({
  ifAbsent,
  ifRevision,
  contentType,
  meta,
  clobber,
}: FileFlags): Condition & FileAttributes {
  return { ifAbsent: ifAbsent || clobber === false, ifRevision, contentType, metadata: meta };
}

export function transferOptionsOf({ rules, clobber, links, bwlimit }: FileFlags): TransferOptions {
  return {
    ...patternsOf(rules),
    skipExisting: clobber === false,
    links,
    bytesPerSecond: bwlimit || undefined,
  };
}

/** The first of these flags that was given, as it is typed. */
export function givenOf(
  flags: FileFlags,
  names = Object.keys(SINGLE_FILE_FLAGS) as SingleFileFlag[],
): string | undefined {
  const name = names.find((name) => flags[name] !== undefined);
  return name && SINGLE_FILE_FLAGS[name];
}

export function refuseSingleFileFlags(flags: FileFlags, many: string): void {
  const flag = givenOf(flags);
  if (flag !== undefined)
    throw new CairnError(
      "invalid",
      `${flag} is for one file, and ${quote(many)} is a ${flags.glob ? "pattern" : "folder"}; leave it out.`,
    );
}

/** Attributes can be given to several files, but a range or a revision makes sense for one only. */
export function refuseRangeOrRevision(flags: FileFlags, sources: readonly string[]): void {
  const flag = givenOf(flags, ["offset", "length", "ifRevision"]);
  if (flag !== undefined && (sources.length > 1 || flags.glob))
    throw new CairnError("invalid", `${flag} is for one file; name just that one.`);
}
