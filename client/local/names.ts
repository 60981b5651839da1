import { randomUUID } from "node:crypto";
import { basename } from "node:path";
import { CairnError } from "../../core/errors.js";

/** Whether this names one thing directly inside a local folder. */
export function isLocalName(name: string): boolean {
  return name !== "" && name !== "." && name !== ".." && name === basename(name);
}

/** What a download is called until it is whole. */
export function temporaryName(): string {
  return `.cairn-${randomUUID().slice(-12)}.part`;
}

export function isTemporaryName(name: string): boolean {
  return /^\.cairn-[0-9a-f]{12}\.part$/.test(name);
}

export function validateLocalPath(local: string, kind = "folder"): void {
  if (typeof local !== "string" || local === "" || local.includes("\0"))
    throw new CairnError("invalid", `The local path is empty or malformed; name a ${kind}.`);
}
