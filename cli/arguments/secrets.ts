// Secrets, tokens and keys come from files or the environment. Other users of the machine can read a command line.
import { closeSync, openSync, readSync } from "node:fs";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { Keyring } from "../../core/keyring.js";
import { tokenIn } from "../../core/token-text.js";

const LARGEST_FILE_BYTES = 1024 * 1024;
/** Text encodings, by their byte order mark in hex. */
const ENCODINGS: Record<string, string> = { fffe: "utf-16le", feff: "utf-16be" };

/** Text as any editor or shell saves it, with or without a byte order mark. */
export function readSetting(flag: string, file: string): string {
  try {
    const bytes = readBounded(file);
    return new TextDecoder(ENCODINGS[bytes.toString("hex", 0, 2)] ?? "utf-8").decode(bytes);
  } catch (cause) {
    throw new CairnError("invalid", `Cannot read the ${flag} ${quote(file)}: ${messageOf(cause)}.`, { cause });
  }
}

/** Reads up to a limit. The file may be a pipe, so its size cannot be checked beforehand. */
function readBounded(file: string): Buffer {
  const [descriptor, bytes] = [openSync(file, "r"), Buffer.alloc(LARGEST_FILE_BYTES)];
  try {
    for (let filled = 0, count; filled < bytes.length; filled += count) {
      count = readSync(descriptor, bytes, filled, bytes.length - filled, null);
      if (count === 0) return bytes.subarray(0, filled);
    }
    throw new Error("it is far too large");
  } finally {
    closeSync(descriptor);
  }
}

export function keyringOf({ secretFile }: { secretFile?: string }): Keyring | undefined {
  if (secretFile !== undefined) return new Keyring(readSetting("--secret-file", secretFile), quote(secretFile));
  // Set but empty is an error, since a failed substitution must not leave a cluster open.
  const text = process.env.CAIRN_SECRET;
  return text === undefined ? undefined : new Keyring(text, "CAIRN_SECRET");
}

export function givenToken({ tokenFile }: { tokenFile?: string }): string | undefined {
  if (tokenFile === undefined) return tokenIn(process.env.CAIRN_TOKEN ?? "", "CAIRN_TOKEN");
  const token = tokenIn(readSetting("--token-file", tokenFile), quote(tokenFile));
  if (token === undefined)
    throw new CairnError("invalid", `There is no token in ${quote(tokenFile)}; get one from "cairn admin token".`);
  return token;
}
