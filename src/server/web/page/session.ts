// No cookie is used: every port of a host would receive it, and other sites could make the browser send it.
// Web storage belongs to one origin, port included.
const KEY = "obs.token";

export function currentToken(): string | null {
  return sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
}

export function cameFromLink(): boolean {
  return sessionStorage.getItem(KEY) === null;
}

/** A link's token soon expires, so other tabs may share it. A typed one may last for ever, so it ends with the tab. */
export function keepToken(token: string, from: "link" | "form"): void {
  sessionStorage.removeItem(KEY);
  (from === "link" ? localStorage : sessionStorage).setItem(KEY, token);
}

export function forgetToken(token: string | null): void {
  for (const storage of [sessionStorage, localStorage]) if (storage.getItem(KEY) === token) storage.removeItem(KEY);
}
