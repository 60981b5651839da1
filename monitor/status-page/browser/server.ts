const TOKEN_KEY = "cairn-token";

/** The server wants a token, or another one. */
export class SignedOut extends Error {}

export const token = {
  get: (): string | null => sessionStorage.getItem(TOKEN_KEY),
  set: (value: string): void => sessionStorage.setItem(TOKEN_KEY, value),
  forget: (): void => sessionStorage.removeItem(TOKEN_KEY),
};

/** Fetches JSON from one of the page's routes. An error's message is fit to show to the user. */
export async function ask<T>(route: string, query: Record<string, string>, signal: AbortSignal): Promise<T> {
  const bearer = token.get();
  const headers: HeadersInit = bearer === null ? {} : { authorization: `Bearer ${bearer}` };
  const unanswered = (cause: unknown): never => {
    throw new Error("The nameserver does not answer.", { cause });
  };
  const response = await fetch(`page/${route}?${new URLSearchParams(query)}`, { headers, signal }).catch(unanswered);
  if (response.ok) return (await response.json().catch(unanswered)) as T;
  // The port opens before the page's routes are there.
  if (route === "status" && response.status === 404) throw new Error("The nameserver is starting.");
  // Cairn's errors are plain text. Any other comes from a proxy or from Node itself.
  const isSentence = response.headers.get("content-type")?.startsWith("text/plain");
  const message = isSentence
    ? (await response.text().catch(unanswered)).trim()
    : `The request failed with HTTP status ${response.status}.`;
  throw response.status === 401 ? new SignedOut(message) : new Error(message);
}
