// What `stat` shows of an entry. The executable bit, the time and links are stored as `sync` stores them.
import { modeFor } from "../client/local/attributes.js";
import { LINK_TYPE } from "../client/local/links.js";
import { CONTENT_TYPE, EXECUTABLE } from "../client/types/file-info.js";
import type { Attributes, Entry } from "../core/entry.js";

/** In octal. It is absent where it would say nothing more than `executable` does. */
const MODE = "mode";

export type Kind = "file" | "folder" | "link";

export interface Status {
  readonly kind: Kind;
  /** Only the permissions. */
  readonly mode: number;
  readonly size: number;
  readonly modifiedMs: number;
}

export type Described = Pick<Entry, "path" | "size" | "attributes" | "modifiedMs">;

export function statusOf({ path, size, attributes, modifiedMs }: Described): Status {
  const stored = /^[0-7]{1,4}$/.test(attributes[MODE] ?? "") ? parseInt(attributes[MODE] ?? "", 8) : undefined;
  if (path.endsWith("/")) return { kind: "folder", mode: stored ?? 0o755, size: 0, modifiedMs };
  if (attributes[CONTENT_TYPE] === LINK_TYPE) return { kind: "link", mode: 0o777, size, modifiedMs };
  // Another client may have set or cleared `executable` since.
  const mode = ((stored ?? 0) & 0o7000) | modeFor(stored ?? 0o644, EXECUTABLE in attributes);
  return { kind: "file", mode, size, modifiedMs };
}

export function withMode(attributes: Attributes, given: number, kind: Exclude<Kind, "link">): Attributes {
  const { [MODE]: _, [EXECUTABLE]: __, ...others } = attributes;
  const mode = given & 0o7777;
  const isUsual = mode === 0o755 || (kind === "file" && mode === 0o644);
  const isExecutable = kind === "file" && (mode & 0o100) !== 0;
  return { ...others, ...(isExecutable && { [EXECUTABLE]: "" }), ...(!isUsual && { [MODE]: mode.toString(8) }) };
}

export function ofType(contentType: string | undefined): Attributes {
  return contentType === undefined ? {} : { [CONTENT_TYPE]: contentType };
}
