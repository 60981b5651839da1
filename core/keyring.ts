import { createHmac, timingSafeEqual } from "node:crypto";
import { type Rights, ROLES } from "./access.js";
import { CairnError } from "./errors.js";
import { parseSecretText } from "./secret-text.js";

const TOKEN = /^(cairn1\.([\w-]+))\.([\w-]{43})$/;

/** The cluster's secret, and any others that are honoured while it is being replaced. docs/security.md has the formats. */
export class Keyring {
  // Private to the language, so that no log or error can show them.
  readonly #secrets: readonly [string, ...string[]];
  readonly #comments: readonly string[];
  /** What a server should warn of as it starts. */
  readonly caution: string | undefined;

  /** One secret on each line, among comments. The first signs. `source` names where the text came from. */
  constructor(text: string, source: string) {
    const { secrets, comments, caution } = parseSecretText(text, source);
    this.#secrets = secrets;
    this.#comments = comments;
    this.caution = caution;
  }

  issue({ role, prefix, expiresMs }: Rights): string {
    const signed = `cairn1.${Buffer.from(JSON.stringify({ role, prefix, expiresMs })).toString("base64url")}`;
    return `${signed}.${sign(this.#secrets[0], signed)}`;
  }

  /** Fails with `denied` unless one of the secrets signed the token. Whether it has expired is the caller's to check. */
  verify(token: string | undefined): Rights {
    if (!token)
      throw new CairnError(
        "denied",
        'This cluster needs a token; get one from "cairn admin token", and set CAIRN_TOKEN.',
      );
    const [, signed = "", claims = "", signature] = TOKEN.exec(token) ?? [];
    const matches = (secret: string): boolean =>
      signature !== undefined && timingSafeEqual(Buffer.from(sign(secret, signed)), Buffer.from(signature));
    if (this.#secrets.some(matches)) return parseRights(claims);
    throw new CairnError(
      "denied",
      this.#comments.some(matches)
        ? "The token was signed with a comment in the secret's file, which is no secret; move the comment below the " +
            'secret, then restart the server that sent it, or get a new one from "cairn admin token".'
        : "The token or secret is not this cluster's; check that it was copied whole.",
    );
  }

  /** For each secret, a password that tells nothing about it. */
  passwordsFor(purpose: "zookeeper"): string[] {
    return this.#secrets.map((secret) => sign(secret, purpose));
  }

  /** Those that the first release made of the comments. They serve only to replace an ACL that it has set. */
  formerPasswordsFor(purpose: "zookeeper"): string[] {
    return this.#comments.map((comment) => sign(comment, purpose));
  }
}

function sign(secret: string, text: string): string {
  return createHmac("sha256", secret).update(text).digest("base64url");
}

function parseRights(claims: string): Rights {
  const { role, prefix, expiresMs, ...unknown } = JSON.parse(Buffer.from(claims, "base64url").toString()) as Rights;
  // A limit that a later release adds must not be passed over.
  if (!ROLES.includes(role) || Object.keys(unknown).length > 0)
    throw new CairnError("denied", "The token is from a newer release of Cairn; upgrade the servers.");
  return { role, prefix, expiresMs };
}
