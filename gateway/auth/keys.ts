import { authorize, confine, hasRole, type Rights } from "../../core/access.js";
import { isComment, linesOf, looksGenerated } from "../../core/comments.js";
import { CairnError, quote } from "../../core/errors.js";
import { parseExpiry } from "../../core/values/expiry.js";
import { S3Error } from "../errors.js";
import { isBucketName } from "../names.js";

const SHORTEST_SECRET = 8;
const WORD = /(?:[^\s"]|"[^"]*")+|"/g;

/** A key pair, and what it may do. The gateway's own token must allow that too. */
export class AccessKey {
  // A `#` field, unlike a `private` one, is hidden at run time, so no log or error can show it.
  readonly #secret: string;

  constructor(
    readonly id: string,
    secret: string,
    readonly rights: Rights,
  ) {
    // The errors quote neither the id nor the secret, since the user may have swapped them.
    if (!/^[\w.@+-]{1,128}$/.test(id))
      throw new CairnError("invalid", "An access key is up to 128 letters, digits and characters of _.@+-.");
    if (secret.length < SHORTEST_SECRET || !/^[!-~]+$/.test(secret))
      throw new CairnError("invalid", `A secret key is ${SHORTEST_SECRET} or more ASCII characters, with no spaces.`);
    this.#secret = secret;
  }

  get secret(): string {
    return this.#secret;
  }

  checkUnexpired(wallMs: number): void {
    const { expiresMs = Infinity } = this.rights;
    if (wallMs >= expiresMs)
      throw new S3Error("AccessDenied", `The access key expired at ${new Date(expiresMs).toISOString()}.`);
  }

  allow(role: "read-only" | "read-write", path?: string): void {
    if (!hasRole(this.rights, role)) throw new S3Error("AccessDenied", "The access key is read-only.");
    this.unlessOutside(() => authorize(this.rights, role, path));
  }

  /**
   * The prefix that a listing of the paths under `start` must stay within, or "" if the key is not confined. Throws if
   * the key can see none of them.
   */
  confine(start: string): string {
    const { prefix } = this.rights;
    return prefix === undefined ? "" : this.unlessOutside(() => confine(prefix, start));
  }

  private unlessOutside<T>(check: () => T): T {
    try {
      return check();
    } catch {
      throw new S3Error("AccessDenied", `The access key is confined to ${quote(this.rights.prefix ?? "")}.`);
    }
  }
}

/** Lines of `ID SECRET [role=ROLE] [prefix=FOLDER] [expires=DATE]`. `source` names where the text came from. */
export function parseKeys(text: string, source: string, { mayBeEmpty = false } = {}): AccessKey[] {
  const keys: AccessKey[] = [];
  for (const [index, line] of linesOf(text).entries()) {
    const [, id, secret = "", rest = ""] = /^(\S+)\s*(\S*)(.*)$/s.exec(line) ?? [];
    if (id === undefined || isComment(line)) continue;
    try {
      if (/^((role|prefix|expires)=|read-?(only|write)$|$)/i.test(secret))
        throw new CairnError("invalid", 'The secret key is missing; write "ID SECRET", with a space between.');
      if (secret.startsWith("#") && !looksGenerated(secret))
        throw new CairnError(
          "invalid",
          "A comment stands where the secret key belongs; write one that does not begin with #.",
        );
      if (/^["']/.test(secret)) throw new CairnError("invalid", "Write the secret key without quotes.");
      keys.push(new AccessKey(id, secret, parseRights(rest.match(WORD) ?? [])));
    } catch (error) {
      throw new CairnError("invalid", `Line ${index + 1} of ${source}: ${(error as Error).message}`);
    }
  }
  if (keys.length === 0 && !mayBeEmpty)
    throw new CairnError("invalid", `There is no key in ${source}; write a line "ID SECRET".`);
  return keys;
}

function parseRights(words: readonly string[]): Rights {
  const given = new Map<string, string>();
  for (const word of words) {
    if (word.startsWith("#")) break;
    const [, name, quoted, bare] = /^(role|prefix|expires)=(?:"([^"]+)"|([^"\u201c\u201d]+))$/.exec(word) ?? [];
    if (name === undefined || given.has(name))
      throw new CairnError(
        "invalid",
        'Only role=, prefix= and expires= may follow the secret, once each; quote spaces with ".',
      );
    given.set(name, quoted ?? bare ?? "");
  }
  const { role = "read-only", prefix = "/", expires } = Object.fromEntries(given);
  if (role !== "read-only" && role !== "read-write")
    throw new CairnError("invalid", "The role is read-only or read-write.");
  return { role, prefix: keyPrefixOf(prefix), expiresMs: expiryOf(expires) };
}

/** Undefined for the whole cluster. */
export function keyPrefixOf(prefix: string): string | undefined {
  // Whole folders only, as with a token.
  const folder = prefix.replace(/^\/?/, "/").replace(/\/?$/, "/");
  if (/[\ufffd\p{Cc}]/u.test(folder)) throw new CairnError("invalid", "The prefix is not plain UTF-8 text.");
  if (folder !== "/" && (!isBucketName(folder.split("/")[1] ?? "") || folder.endsWith("*/")))
    throw new CairnError("invalid", "Write the prefix as /BUCKET or /BUCKET/FOLDER, with no wildcard.");
  return folder === "/" ? undefined : folder;
}

function expiryOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const { expiresMs, relative } = parseExpiry(text, Date.now());
  if (!relative) return expiresMs;
  // The file does not say when a line was written, and its own time changes with every edit or copy.
  const moment = new Date(expiresMs).toISOString().replace(/\.\d+Z$/, "Z");
  throw new CairnError(
    "invalid",
    `A duration would begin again at every restart; write expires=${moment}, which is that long from now.`,
  );
}

export function keysById(keys: readonly AccessKey[]): ReadonlyMap<string, AccessKey> {
  const byId = new Map(keys.map((key) => [key.id, key]));
  const repeated = keys.find((key) => byId.get(key.id) !== key);
  if (repeated) throw new CairnError("invalid", `The access key ${quote(repeated.id)} is given twice.`);
  return byId;
}
