// The object browser. Its place is in the address, so that links and the Back button work.

import { ask } from "./api.js";
import { badge, byId, h, named, note, show, table } from "./dom.js";
import { date, percent, size } from "./format.js";
import { play } from "./player.js";

const PAGE = 100;

/** The folder and the objects that are on show. */
let shown = { folder: "", objects: [] };

function linkTo(place) {
  const query = new URLSearchParams(Object.entries(place).filter(([, value]) => value));
  return `#objects?${query}`;
}

export function listen() {
  byId("object-prefix").addEventListener("input", ({ target }) => {
    location.replace(linkTo({ folder: shown.folder, start: target.value }));
  });
  byId("listing").addEventListener("click", ({ target }) => {
    const name = target.closest("button")?.value;
    if (name) play(shown.objects.find((object) => object.name === name));
  });
}

function trail(folder) {
  const parts = folder.split("/").slice(0, -1);
  const step = (part, depth) => {
    const href = linkTo({ folder: `${parts.slice(0, depth + 1).join("/")}/` });
    return [h("span.muted", "/"), h("a", { href }, named(part))];
  };
  return [h("a", { href: linkTo({}) }, "All objects"), parts.map(step)];
}

function entry({ name, isFolder }) {
  const label = named(name.slice(shown.folder.length));
  return isFolder ? h("a.entry.folder", { href: linkTo({ folder: name }) }, label) : h("button.entry", { value: name }, label);
}

function cached({ tiers, size_bytes, pinned }) {
  const on = (tone, bytes, tier) => bytes > 0 && badge(tone, `${percent(bytes, size_bytes)} ${tier}`);
  return [pinned && badge("cache", "pinned"), on("idle", tiers.remote_bytes, "remote"), on("fast", tiers.fast_bytes, "fast"), on("dram", tiers.dram_bytes, "DRAM")];
}

const STATE_TONES = { growing: "good", "cut-short": "warn" };

function notes({ recording, held }) {
  const tone = STATE_TONES[recording?.state];
  return [tone !== undefined && badge(tone, recording.state.replace("-", " ")), held && badge("idle", "held")];
}

const ofObject = (cell) => (row) => !row.isFolder && cell(row);

const COLUMNS = [
  { title: "Name", kind: "name", cell: entry },
  { title: "State", cell: ofObject((it) => [notes(it), cached(it)]) },
  { title: "Size", kind: "number", cell: ofObject((it) => size(it.size_bytes)) },
  { title: "Stored", kind: "number", cell: ofObject((it) => date(it.modified)) },
];

export async function draw(place) {
  const [folder, start, after] = ["folder", "start", "after"].map((key) => place.get(key) ?? "");
  const { folders, objects, next } = await ask("objects", { prefix: folder + start, delimiter: "/", after, limit: PAGE });
  if (folder !== shown.folder || after !== shown.after) scrollTo(0, 0);
  shown = { folder, after, objects };
  if (document.activeElement !== byId("object-prefix")) byId("object-prefix").value = start;

  const rows = [...folders.map((name) => ({ name, isFolder: true })), ...objects];
  const none = folder + start + after ? "Nothing is here." : ["The pool is empty. Store something with ", h("code", "tierstream put FILE NAME"), "."];
  const page = (label, from) => h("a.button", { href: linkTo({ folder, start, after: from }) }, label);
  show("trail", trail(folder));
  show(
    "listing",
    rows.length > 0 ? table(COLUMNS, rows) : note(none),
    (after !== "" || next !== null) && h("footer.controls", after !== "" && page("First", ""), next !== null && page("Next", next)),
  );
}
