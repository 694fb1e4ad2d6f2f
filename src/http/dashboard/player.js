// One object, in a dialog. Only elements that run no script are ever pointed at it.

import { addressOf, request } from "./api.js";
import { byId, h, named, say, show } from "./dom.js";
import { date, size } from "./format.js";

const ELEMENTS = new Map([["video", "video"], ["audio", "audio"], ["image", "img"]]);

const dialog = byId("player");

/** The object on show. An answer that comes for any other is dropped. */
let current = null;

/** A media element says only that it failed. Asking again tells a refusal from a format that it lacks. */
async function explain(address) {
  try {
    await (await request(address)).body.cancel();
    return "This browser cannot play it. Give the address below to a player such as VLC or mpv.";
  } catch (error) {
    return `It cannot be read: ${error.message}.`;
  }
}

function screenFor(object, mediaType, address) {
  const tag = ELEMENTS.get(mediaType.split("/")[0].toLowerCase());
  if (!tag) return [];
  const element = h(tag, tag === "img" ? { alt: object.name } : { controls: "", autoplay: "", playsinline: "" });
  element.addEventListener("error", async () => {
    const cause = await explain(address);
    if (current !== object) return;
    clearScreen();
    say("cannot-play", cause);
  });
  element.src = address;
  return [element];
}

/** Taking an element off the page does not end its request, which would keep its reservation. */
function clearScreen() {
  for (const media of byId("screen").querySelectorAll("video, audio")) {
    media.removeAttribute("src");
    media.load();
  }
  byId("screen").replaceChildren();
}

export async function play(object) {
  current = object;
  show("title", named(object.name));
  show("particulars", `${size(object.size_bytes)} · ${date(object.modified)}`);
  say("cannot-play", null);
  dialog.showModal();
  try {
    const address = await addressOf(object.name);
    const mediaType = (await request(address, "HEAD")).headers.get("Content-Type");
    if (current !== object) return;
    byId("address").value = address;
    Object.assign(byId("download"), { href: address, download: object.name.split("/").at(-1) });
    byId("particulars").append(" · ", named(mediaType));
    byId("screen").replaceChildren(...screenFor(object, mediaType, address));
  } catch (error) {
    if (current === object) say("cannot-play", error.status === 404 ? "It has been removed." : `It cannot be read: ${error.message}.`);
  }
}

dialog.addEventListener("close", () => {
  current = null;
  clearScreen();
  byId("address").value = "";
  byId("download").removeAttribute("href");
});
byId("close").addEventListener("click", () => dialog.close());
byId("address").addEventListener("focus", ({ target }) => target.select());
addEventListener("hashchange", () => dialog.close());
