import { CairnError } from "cairnfs";
import { addCredential, getCredential, revokeCredential } from "#client/admin/credentials.js";
import { contextOf } from "#client/connection/contexts.js";
import { Operation } from "#client/connection/operation.js";

const MIX = { add: 2, revoke: 2, look: 6 };
const STATES = ["unlisted", "valid", "revoked"];
const [UNLISTED, VALID, REVOKED] = STATES.keys();

/** Adds, revokes and looks up named tokens, one call at a time. A token's state only ever moves on, and only when asked to. */
export class CredentialWorkload {
  counts = { revocationsSeen: 0 };
  /** Each has the `least` state that it has been seen in, and the `most` that has been asked for. */
  #tokens = [];

  constructor(random) {
    this.random = random;
  }

  /** It throws only if the call showed a fault. */
  async step(cairn) {
    const kind = this.#tokens.length === 0 ? "add" : this.random.weighted(MIX);
    await this.#call(kind, cairn, this.random.pick(this.#tokens.slice(-5)));
  }

  /** Resolves to what is still wrong, in words. */
  async findFlaw(cairn) {
    for (const token of this.#tokens) if (!(await this.#call("look", cairn, token))) return this.lastFailure.message;
    return undefined;
  }

  async #call(kind, cairn, token) {
    try {
      await this[kind](contextOf(cairn), token);
      return true;
    } catch (error) {
      if (error.code === "not_found") this.#saw(token, UNLISTED);
      else if (!(error instanceof CairnError) || !["unavailable", "no_space"].includes(error.code)) throw error;
      this.lastFailure = error;
      return false;
    }
  }

  async add(context) {
    const token = { id: `CR${String(this.#tokens.length).padStart(18, "0")}`, least: UNLISTED, most: VALID };
    this.#tokens.push(token);
    await addCredential(context, {
      id: token.id,
      name: token.id,
      kind: "token",
      role: "admin",
      signer: "a",
      createdMs: 0,
    });
    this.#saw(token, VALID);
  }

  async revoke(context, token) {
    token.most = REVOKED;
    await revokeCredential(context, "token", token.id);
    this.#saw(token, REVOKED);
  }

  async look(context, token) {
    const found = await Operation.run(context, undefined, (operation) =>
      operation.askLeader((leader, { timeoutMs }) => getCredential(leader, token.id, timeoutMs)),
    );
    this.#saw(token, !found ? UNLISTED : found.revokedMs === undefined ? VALID : REVOKED);
    if (token.least === REVOKED) this.counts.revocationsSeen++;
  }

  #saw(token, state) {
    if (state < token.least)
      throw new Error(`The token ${token.id} is ${STATES[state]} after it was ${STATES[token.least]}.`);
    if (state > token.most) throw new Error(`The token ${token.id} is ${STATES[state]}, which nobody asked for.`);
    token.least = state;
  }
}
