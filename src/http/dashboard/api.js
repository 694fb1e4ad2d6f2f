// Requests to the server. Paths are relative, so a proxy may put the page under a prefix.

const TOKEN_KEY = "tierstream-token";
const PATIENCE_MS = 15_000;

/** An error that the server has answered with. */
export class Problem extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// A browser that blocks storage throws on any use of it. The token then lasts until a reload.
function inStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let token = inStorage((storage) => storage.getItem(TOKEN_KEY));

export const hasToken = () => token !== null;

export function setToken(given) {
  token = given;
  inStorage((storage) => (hasToken() ? storage.setItem(TOKEN_KEY, token) : storage.removeItem(TOKEN_KEY)));
}

/** The response, unless it is an error. */
export async function request(url, method = "GET") {
  const headers = hasToken() ? { Authorization: `Bearer ${token}` } : {};
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const response = await fetch(url, { method, headers, signal, cache: "no-store" });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Problem(response.status, problem.message ?? `status ${response.status}`);
}

export async function ask(route, parameters = {}, method = "GET") {
  return (await request(`api/${route}?${new URLSearchParams(parameters)}`, method)).json();
}

/** A URL for a player, which cannot send the token. It holds a ticket for that one object instead. */
export async function addressOf(name) {
  const url = new URL(`objects/${name.split("/").map(encodeURIComponent).join("/")}`, location.href);
  if (hasToken()) url.searchParams.set("ticket", (await ask("tickets", { name }, "POST")).ticket);
  return url.href;
}
