import { byId, fill } from "./dom.js";
import { token } from "./server.js";

const REFUSAL_KEY = "cairn-refusal";

/** Loads the page afresh, so that nothing that the token showed stays on it. */
export function signOut(refusal = ""): void {
  token.forget();
  sessionStorage.setItem(REFUSAL_KEY, refusal);
  location.reload();
}

export function askForToken(): void {
  const [form, input, error] = [byId("sign-in"), byId<HTMLInputElement>("token"), byId("sign-in-error")];
  document.title = "Sign in · Cairn";
  form.hidden = false;
  fill(error, sessionStorage.getItem(REFUSAL_KEY) ?? "");
  sessionStorage.removeItem(REFUSAL_KEY);
  input.focus();
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const given = input.value.trim();
    // Also keeps the cluster's secret from being sent in a token's place.
    if (!/^cairn\d+\.[\w.-]+$/.test(given)) return fill(error, 'That is not a token; one begins with "cairn1."');
    token.set(given);
    location.reload();
  });
}
