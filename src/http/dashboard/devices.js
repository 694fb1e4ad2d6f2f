// Each device's health, load and cycle.

import { badge, bar, clipped, h, show, table } from "./dom.js";
import { count, duration, partOf, percent, plural, speed } from "./format.js";
import { rate } from "./history.js";

const TONES = { sound: "good", slow: "warn", failed: "bad", absent: "bad" };

/** A device that takes this much longer than its profile says stands out. */
const NOTABLE_DRIFT = 1.25;

function rateOf({ path, number }, total) {
  return rate((status) => status.devices.find((it) => it.path === path && it.number === number)?.[total]);
}

const share = (tone, part, text = percent(part)) => h("div.gauge", bar(1, [tone, part]), h("span", text));

const toneOf = ({ tier }) => (tier === "remote" ? "cache" : tier);

function identity({ tier, number, path, modelled, library }) {
  const role = library ? "library" : tier;
  const kind = [number === null ? role : `${role} ${number}`, modelled && "modelled"].filter(Boolean);
  return h("div.labelled", clipped(path), h("small", kind.join(", ")));
}

function health(device) {
  return [
    badge(TONES[device.health], device.health),
    device.asleep && badge("idle", "asleep"),
    device.leaving_bytes !== null && badge("warn", "leaving"),
    device.errors > 0 && badge("bad", plural(device.errors, "error")),
  ];
}

const reserved = ({ streams, slack_seconds, cycle_seconds }) => (streams > 0 ? 1 - slack_seconds / cycle_seconds : 0);

const COLUMNS = [
  { title: "Device", kind: "name", cell: identity },
  { title: "Health", cell: health },
  { title: "Streams", kind: "number", cell: (it) => count(it.streams) },
  {
    title: "Cycle",
    kind: "number",
    hint: "The time in which each of its streams gets one turn",
    cell: (it) => (it.streams > 0 ? duration(it.cycle_seconds) : "–"),
  },
  { title: "Reserved", hint: "The part of each cycle that is reserved for streams", cell: (it) => share(toneOf(it), reserved(it)) },
  {
    title: "Busy",
    hint: "The part of the time for which it has a command in hand",
    cell: (it) => share(toneOf(it), Math.min(1, rateOf(it, "busy_seconds"))),
  },
  {
    title: "Full",
    cell: (it) => h("div", { title: partOf(it.used_bytes, it.capacity_bytes) }, share(toneOf(it), it.used_bytes / (it.capacity_bytes || 1))),
  },
  { title: "Read", kind: "number", cell: (it) => speed(rateOf(it, "read_bytes")) },
  { title: "Written", kind: "number", cell: (it) => speed(rateOf(it, "written_bytes")) },
  {
    title: "Drift",
    kind: "number",
    hint: "Its commands' real time over what its profile predicts. Above 1 is slower",
    cell: ({ drift }) => h(drift > NOTABLE_DRIFT ? "b.warn" : "span", drift.toFixed(2)),
  },
];

export function drawDevices({ devices }) {
  show("devices", table(COLUMNS, devices));
}
