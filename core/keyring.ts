import { createHmac, timingSafeEqual } from "node:crypto";
import { type Rights, ROLES } from "./access.js";
import { CairnError } from "./errors.js";

const SHORTEST_SECRET = 16;
const TOKEN = /^(cairn1\.([\w-]+))\.([\w-]{43})$/;

/** The cluster's secret, and any others that are honoured while it is being replaced. docs/security.md has the formats. */
export class Keyring {
  // Private to the language, so that no log or error can show them.
  readonly #secrets: readonly [string, ...string[]];

  /** One secret on each line. The first signs. `source` names where the text came from. */
  constructor(text: string, source: string) {
    const lines = text.split(/\r\n|\r|\n/).map((line) => line.trim());
    const [first, ...others] = lines.filter((line) => line !== "");
    const remedy = 'make one with "openssl rand -hex 32"';
    if (first === undefined) throw new CairnError("invalid", `There is no secret in ${source}; ${remedy}.`);
    this.#secrets = [first, ...others];
    if (this.#secrets.some(({ length }) => length < SHORTEST_SECRET))
      throw new CairnError("invalid", `A secret in ${source} has fewer than ${SHORTEST_SECRET} characters; ${remedy}.`);
    // Whatever is not text would be read as U+FFFD, and the secret would be weaker than it looks.
    if (this.#secrets.some((secret) => /[\ufffd\p{Cc}]/u.test(secret)))
      throw new CairnError("invalid", `A secret in ${source} is not plain UTF-8 text; ${remedy}.`);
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
    if (!this.#secrets.some(matches))
      throw new CairnError("denied", "The token or secret is not this cluster's; check that it was copied whole.");
    return parseRights(claims);
  }

  /** For each secret, a password that tells nothing about it. */
  passwordsFor(purpose: "zookeeper"): string[] {
    return this.#secrets.map((secret) => sign(secret, purpose));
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
