// The open streams, a page at a time, so that thousands cost the page no more than ten.

import { ask } from "./api.js";
import { badge, bar, byId, clipped, h, note, show, table } from "./dom.js";
import { bitRate, count, duration, percent, size } from "./format.js";

const PAGE = 10;

export const STATES = {
  direct: { tone: "disk", meaning: "Straight between its disk and DRAM" },
  buffered: { tone: "fast", meaning: "Through a buffer on the fast tier" },
  cached: { tone: "cache", meaning: "From the fast tier alone" },
  waiting: { tone: "warn", meaning: "As best-effort, until there is room for its reservation" },
  paused: { tone: "idle.pale", meaning: "It has given its reservation back" },
  unreserved: { tone: "idle", meaning: "It has asked for no rate" },
};

let offset = 0;

export function listenToStreams(refresh) {
  const turn = (id, type, to) =>
    byId(id).addEventListener(type, () => {
      offset = Math.max(0, to());
      refresh();
    });
  turn("stream-prefix", "input", () => 0);
  turn("earlier-streams", "click", () => offset - PAGE);
  turn("later-streams", "click", () => offset + PAGE);
}

/** The page that is asked for, or the last one if the streams no longer reach that far. */
export async function fetchStreams() {
  const asked = { prefix: byId("stream-prefix").value, offset, limit: PAGE };
  const page = await ask("streams", asked);
  if (page.streams.length > 0 || offset === 0) return { ...asked, ...page };
  offset = PAGE * Math.max(0, Math.ceil(page.total / PAGE) - 1);
  return fetchStreams();
}

function service(stream) {
  const { tone, meaning } = STATES[stream.state];
  const label = stream.state === "unreserved" ? stream.class : stream.state;
  return [h("span", { title: meaning }, badge(tone, label)), stream.late && badge("bad", "late")];
}

function buffer({ buffer_bytes: held, fast_buffer_bytes: onFast, reserved_bytes, rate_bytes_per_second: rate }) {
  return h(
    "div.gauge.wide",
    { title: `${size(held - onFast)} in DRAM and ${size(onFast)} on the fast tier; ${size(reserved_bytes)} reserved` },
    bar(Math.max(held, reserved_bytes), ["dram", held - onFast], ["fast", onFast]),
    h("span", rate ? `${size(held)} · ${duration(held / rate)}` : size(held)),
  );
}

function position({ writing, position_bytes: at, end_bytes: end }) {
  return writing ? `${size(at)} written` : `${percent(at, end)} of ${size(end)}`;
}

const COLUMNS = [
  { title: "Object", kind: "name", cell: (it) => clipped(it.name) },
  { title: "Served", cell: service },
  { title: "Rate", kind: "number", cell: ({ rate_bytes_per_second: rate }) => (rate ? bitRate(rate) : "–") },
  { title: "Position", kind: "number", cell: position },
  { title: "Buffer", kind: "broad", hint: "What lies between the client and the disk, and how long it lasts", cell: buffer },
];

export function drawStreams({ streams, total, prefix, offset }) {
  const none = prefix ? "No open stream's name starts with that." : "Nobody is reading or writing.";
  show("streams", total > 0 ? table(COLUMNS, streams) : note(none));
  show("stream-range", `${count(offset + 1)}–${count(offset + streams.length)} of ${count(total)}`);
  byId("stream-pages").hidden = total <= PAGE;
  byId("earlier-streams").disabled = offset === 0;
  byId("later-streams").disabled = offset + PAGE >= total;
}
