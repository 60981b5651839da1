import { createHmac, timingSafeEqual } from "node:crypto";
import { type Rights, ROLES } from "./access.js";
import { CairnError } from "./errors.js";
import { parseSecretText } from "./secret-text.js";

const SIGNED = /^((\w+)\.([\w-]+))\.([\w-]{43})$/;
/** What is signed begins with its purpose, so that nothing can be passed off as something else. */
const [TOKEN, LINK] = ["cairn1", "link1"];

/** What a shared link lets anyone download. It ends with the named token that made it. */
export interface Link extends Pick<Rights, "id" | "name"> {
  readonly path: string;
  /** In decimal. */
  readonly revision?: string;
  readonly expiresMs: number;
}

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

  issue({ role, prefix, expiresMs, id, name }: Rights): string {
    return signClaims(this.#secrets[0], TOKEN, { role, prefix, expiresMs, id, name });
  }

  /** Fails with `denied` unless one of the secrets signed the token. Whether it has expired is the caller's to check. */
  verify(token: string | undefined): Rights {
    if (!token)
      throw new CairnError(
        "denied",
        'This cluster needs a token; get one from "cairn admin token", and set CAIRN_TOKEN.',
      );
    const rights = claimsIn<Rights>(token, TOKEN, this.#secrets);
    if (rights) return checkKnown(rights);
    throw new CairnError(
      "denied",
      claimsIn(token, TOKEN, this.#comments)
        ? "The token was signed with a comment in the secret's file, which is no secret; move the comment below the " +
            'secret, then restart the server that sent it, or get a new one from "cairn admin token".'
        : SIGNED.exec(token)?.[2] === TOKEN
          ? "The token or secret is not this cluster's: it is from another secret, or one that has been replaced."
          : "That is not a token; check that it was copied whole.",
    );
  }

  /** Signed with the secret of the token that asks for it, or the link could outlast that secret's removal. */
  issueLink(link: Link, token = ""): string {
    const secret = this.#secrets.find((candidate) => claimsIn(token, TOKEN, [candidate]));
    return signClaims(secret ?? this.#secrets[0], LINK, link);
  }

  /** Like `verify`. */
  verifyLink(text: string): Link {
    const link = claimsIn<Link>(text, LINK, this.#secrets);
    if (link) return link;
    throw new CairnError("denied", "The link is not whole, or is from another secret; ask for a new one.");
  }

  /** Names the secret that signs, and tells nothing about it. */
  get signer(): string {
    return signerOf(this.#secrets[0]);
  }

  sharesSecretWith(other: Keyring): boolean {
    return this.#secrets.some((secret) => other.#secrets.includes(secret));
  }

  /** The secret key of a named S3 key, which therefore need not be stored. Undefined if its signer is not honoured. */
  secretKeyFor({ id, signer }: { id: string; signer: string }): string | undefined {
    const secret = this.#secrets.find((candidate) => signerOf(candidate) === signer);
    return secret && Buffer.from(sign(secret, `s3-key ${id}`), "base64url").toString("hex", 0, 20);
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

function signClaims(secret: string, purpose: string, claims: object): string {
  const signed = `${purpose}.${Buffer.from(JSON.stringify(claims)).toString("base64url")}`;
  return `${signed}.${sign(secret, signed)}`;
}

function sign(secret: string, text: string): string {
  return createHmac("sha256", secret).update(text).digest("base64url");
}

function signerOf(secret: string): string {
  return sign(secret, "signer").slice(0, 12);
}

/** Undefined unless one of the secrets signed them for that purpose. */
function claimsIn<Claims>(text: string, purpose: string, secrets: readonly string[]): Claims | undefined {
  const [, signed = "", given, claims = "", signature = ""] = SIGNED.exec(text) ?? [];
  const matches = (secret: string): boolean =>
    timingSafeEqual(Buffer.from(sign(secret, signed)), Buffer.from(signature));
  if (given !== purpose || !secrets.some(matches)) return undefined;
  return JSON.parse(Buffer.from(claims, "base64url").toString()) as Claims;
}

function checkKnown({ role, prefix, expiresMs, id, name, ...unknown }: Rights): Rights {
  // A limit that a later release adds must not be passed over.
  if (!ROLES.includes(role) || Object.keys(unknown).length > 0)
    throw new CairnError("denied", "The token is from a newer release of Cairn; upgrade the servers.");
  return id === undefined ? { role, prefix, expiresMs } : { role, prefix, expiresMs, id, name };
}
