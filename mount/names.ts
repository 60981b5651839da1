import { parentOf } from "../client/folders/paths.js";
import { isLocalName } from "../client/local/names.js";
import { STAGING } from "../core/staging.js";
import { Refusal } from "./errors.js";

export const MAX_NAME_BYTES = 255;

/** What libfuse calls a file that has been deleted while it is open. */
export function isHiddenName(path: string): boolean {
  return /\/\.fuse_hidden[\da-f]{16}$/.test(path);
}

export function canBeListed(name: string): boolean {
  return isLocalName(name) && Buffer.byteLength(name) <= MAX_NAME_BYTES && !isHiddenName(`/${name}`);
}

export function checkNewName(path: string): void {
  const name = path.slice(parentOf(path).length);
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) throw new Refusal("ENAMETOOLONG");
  // What is left of bytes that were not UTF-8. Two such names could not be told apart.
  if (name.includes("\ufffd")) throw new Refusal("EILSEQ");
  // rsync's temporary name for a hidden one too, since renaming it would look like a delete.
  if (`${path}/`.startsWith(STAGING) || /\.fuse_hidden[\da-f]{16}/.test(name)) throw new Refusal("EPERM");
}
