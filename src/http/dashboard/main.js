// Which view is shown, and when it is refreshed.
//
// There is one refresh at a time and none while the tab is hidden, so an open page costs the server little,
// and a slow server is asked less often.

import { Problem, hasToken, setToken } from "./api.js";
import { byId, say } from "./dom.js";
import * as objects from "./objects.js";
import * as overview from "./overview.js";

const VIEWS = { overview, objects };
const RETRY_MS = 3000;

let timer;
let isBusy = false;
let isOutdated = false;

function reveal(shown) {
  for (const id of [...Object.keys(VIEWS), "sign-in"]) byId(id).hidden = id !== shown;
  for (const link of document.querySelectorAll(".top nav a")) {
    link.ariaCurrent = link.hash === `#${shown}` ? "page" : null;
  }
  byId("sign-out").hidden = !hasToken();
}

function askForToken() {
  byId("wrong-token").hidden = !hasToken();
  setToken(null);
  say("trouble", null);
  reveal("sign-in");
  byId("token").focus();
}

/** Draws the view that the address names, and says in how long to do so again, if ever. */
async function draw() {
  const [asked, query] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(VIEWS, asked) ? asked : "overview";
  try {
    const wait = await VIEWS[name].draw(new URLSearchParams(query));
    say("trouble", null);
    reveal(name);
    return wait;
  } catch (error) {
    if (error.status === 401) return askForToken();
    const cause = error instanceof Problem ? "The server says" : "The server does not answer";
    say("trouble", `${cause}: ${error.message}. Trying again…`);
    return RETRY_MS;
  }
}

async function refresh() {
  clearTimeout(timer);
  isOutdated = true;
  if (isBusy || document.hidden) return;
  [isBusy, isOutdated] = [true, false];
  const wait = await draw();
  isBusy = false;
  if (isOutdated) refresh();
  else if (wait) timer = setTimeout(refresh, wait);
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  event.target.reset();
  refresh();
});

byId("sign-out").addEventListener("click", () => {
  setToken(null);
  location.reload();
});

for (const view of Object.values(VIEWS)) view.listen(refresh);
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
