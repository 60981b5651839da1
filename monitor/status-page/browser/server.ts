const TOKEN_KEY = "cairn-token";

/** The server wants a token, or another one. */
export class SignedOut extends Error {}

/** It would replace or remove something, as the message says, and was not confirmed. */
export class NeedsConsent extends Error {}

/** As of the latest status. */
export const session = { mayWrite: false };

export const token = {
  get: (): string | null => sessionStorage.getItem(TOKEN_KEY),
  set: (value: string): void => sessionStorage.setItem(TOKEN_KEY, value),
  forget: (): void => sessionStorage.removeItem(TOKEN_KEY),
};

/** Fetches JSON from one of the page's routes. An error's message is fit to show to the user. */
export function ask<T>(route: string, query: Record<string, string>, signal?: AbortSignal): Promise<T> {
  return call(route, query, { signal });
}

/** Like `ask`, for a route that changes something. */
export function send<T>(route: string, query: Record<string, string>, body?: Blob): Promise<T> {
  return call(route, query, { method: "POST", body });
}

async function call<T>(route: string, query: Record<string, string>, init: RequestInit): Promise<T> {
  const bearer = token.get();
  const headers = { "x-cairn-page": "1", ...(bearer !== null && { authorization: `Bearer ${bearer}` }) };
  const unanswered = (cause: unknown): never => {
    throw new Error("The nameserver does not answer.", { cause });
  };
  const response = await fetch(`page/${route}?${new URLSearchParams(query)}`, { headers, ...init }).catch(unanswered);
  if (response.ok) return (await response.json().catch(unanswered)) as T;
  // The port opens before the page's routes are there.
  if (route === "status" && response.status === 404) throw new Error("The nameserver is starting.");
  // Cairn's errors are plain text. Any other comes from a proxy or from Node itself.
  const isSentence = response.headers.get("content-type")?.startsWith("text/plain");
  const message = isSentence
    ? (await response.text().catch(unanswered)).trim()
    : `The request failed with HTTP status ${response.status}.`;
  if (response.status === 412) throw new NeedsConsent(message);
  // A token for metrics may see nothing here.
  throw response.status === 401 || (route === "status" && response.status === 403)
    ? new SignedOut(message)
    : new Error(message);
}
