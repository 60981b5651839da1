import { checkUnexpired, type Rights } from "../core/access.js";
import { type Credential, describeRevocation } from "../core/credential.js";
import type { CredentialCache, Patience } from "../core/credential-cache.js";
import { CairnError, hasCode, quote } from "../core/errors.js";
import type { Keyring } from "../core/keyring.js";
import type { Renewable } from "../core/renewable.js";
import type { Clock } from "../core/runtime.js";

/** For a call that only shows how the cluster is, and must work while no leader can be asked. */
export const IN_AN_OUTAGE_TOO = "in an outage too";
const BRIEFLY_MS = 250;

export type Strictness = Patience | typeof IN_AN_OUTAGE_TOO;

/** Judges the tokens that one server is shown, on any of its ports. */
export class Doorkeeper {
  /** All the calls of a batched stream share one caller, so its token is verified once. */
  private readonly verified = new WeakMap<object, { rights: Rights; keyring: Keyring }>();

  constructor(
    private readonly keyring: Renewable<Keyring>,
    private readonly credentials: CredentialCache,
    private readonly clock: Clock,
  ) {}

  /** Fails with `denied` unless one of the secrets signed the token. */
  identify(caller: { readonly token?: string }): Rights {
    const keyring = this.keyring.current;
    let known = this.verified.get(caller);
    if (known?.keyring !== keyring)
      this.verified.set(caller, (known = { rights: keyring.verify(caller.token), keyring }));
    return known.rights;
  }

  /** Fails with `denied` if the token has expired or is revoked. It returns a promise only if it must ask the leader. */
  confirm(rights: Rights, strictness: Strictness): Promise<void> | void {
    checkUnexpired(rights, this.clock.wallMs());
    return this.checkUnrevoked(rights, strictness);
  }

  checkUnrevoked({ id, name = "" }: Pick<Rights, "id" | "name">, strictness: Strictness): Promise<void> | void {
    if (id === undefined) return undefined;
    const judge = (credential: Credential | undefined): void => {
      const revocation = describeRevocation(credential);
      if (revocation) throw new CairnError("denied", `The token ${quote(name)} ${revocation}; get a new one.`);
    };
    const isLenient = strictness === IN_AN_OUTAGE_TOO;
    const found = this.credentials.find(id, isLenient ? { timeoutMs: BRIEFLY_MS } : strictness);
    if (!(found instanceof Promise)) return judge(found);
    return found.then(judge, (error: unknown) => {
      if (!isLenient || !hasCode(error, "unavailable")) throw error;
      const last = this.credentials.lastAnswer(id);
      if (last) judge(last.credential);
    });
  }
}
