import { describeRevocation, isCredentialId } from "../../core/credential.js";
import type { CredentialCache, Patience } from "../../core/credential-cache.js";
import { quote } from "../../core/errors.js";
import type { Keyring } from "../../core/keyring.js";
import type { Renewable } from "../../core/renewable.js";
import { S3Error } from "../errors.js";
import { AccessKey } from "./keys.js";

export type Keys = ReadonlyMap<string, AccessKey>;

/** What a gateway needs for the keys in the cluster's list. */
export interface NamedKeys {
  readonly keyring: Renewable<Keyring>;
  readonly credentials: CredentialCache;
}

/** Says whose key it was, for the audit log. */
export class EndedKeyError extends S3Error {
  constructor(
    readonly rights: AccessKey["rights"],
    message: string,
  ) {
    super("InvalidAccessKeyId", message);
  }
}

/** Finds a key among those that the gateway was given, or else in the cluster's list. */
export class KeyFinder {
  constructor(
    private readonly given: Renewable<Keys>,
    private readonly named: NamedKeys | undefined,
  ) {}

  /** Fails with an S3Error if there is no such key any more, and with `unavailable` if that cannot be told. */
  async find(id: string, patience: Patience): Promise<AccessKey> {
    const given = this.given.current.get(id);
    if (given) return given;
    if (!isCredentialId(id)) throw noSuchKey();
    if (!this.named) throw noSuchKey("; for named keys it needs the cluster's secret");
    const credential = await this.named.credentials.find(id, patience);
    if (credential?.kind !== "key") throw noSuchKey();
    const secret = this.named.keyring.current.secretKeyFor(credential);
    const ending =
      describeRevocation(credential) ?? (secret ? undefined : "is from another secret, or one that has been replaced");
    if (ending) throw new EndedKeyError(credential, `The access key ${quote(credential.name)} ${ending}.`);
    return new AccessKey(id, secret ?? "", credential);
  }
}

function noSuchKey(hint = ""): S3Error {
  return new S3Error("InvalidAccessKeyId", `The gateway has no such access key${hint}.`);
}
