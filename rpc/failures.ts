import { CairnError, quote } from "../core/errors.js";

// How calls fail, in the same words over gRPC and over the data channel.

export const CALLER_GONE = new CairnError("unavailable", "The caller is gone.", { reason: "no_answer" });
export const CALL_ENDED = new CairnError("unavailable", "The call has ended.", { reason: "no_answer" });

export function nothingAnswers(address: string): CairnError {
  return new CairnError("unavailable", `Nothing answers at ${address}.`, { reason: "unsent" });
}

export function broken(address: string, cause: unknown): CairnError {
  return new CairnError("unavailable", `The connection to ${address} broke.`, { reason: "no_answer", cause });
}

export function late(address: string): CairnError {
  return new CairnError("unavailable", `The server at ${address} did not answer in time.`, { reason: "no_answer" });
}

export function gone(address: string): CairnError {
  const message = `The server at ${address} does not answer, and the leader does without it.`;
  return new CairnError("unavailable", message, { reason: "no_answer" });
}

export function noSuchMethod(path: string): CairnError {
  const message = `This server has no method ${quote(path.slice(0, 100))}; check the address.`;
  return new CairnError("unavailable", message, { reason: "declined" });
}
