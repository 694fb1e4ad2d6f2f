// How many more streams would fit, and who has been turned away.

import { bar, clipped, fact, h, note, show } from "./dom.js";
import { bitRate, count, moment } from "./format.js";

const LATEST = 5;

const RESOURCES = {
  disk_time: { name: "disk time", cure: "Add a disk, or cache more titles." },
  fast_time: { name: "fast-tier time", cure: "Add a fast device, or DRAM." },
  fast_space: { name: "fast-tier space", cure: "Give the fast tier more room." },
  fast_wear: { name: "the wear budget", cure: "Add DRAM or flash." },
  dram: { name: "DRAM", cure: "Raise dram.size, or add a fast tier." },
};

export function drawRoom(room, { streams }) {
  show(
    "room",
    h(`p.figure.${room.more_streams > 0 ? "" : "warn"}`, room.more_streams > 0 ? `≈ ${count(room.more_streams)}` : "No", h("small", " more streams")),
    bar(streams.active + room.more_streams, ["idle", streams.active]),
    note(`Limited by ${RESOURCES[room.resource].name}`),
  );
}

function refusal({ time, name, rate_bytes_per_second: rate, resource }) {
  const details = [moment(time), rate && bitRate(rate), RESOURCES[resource].name];
  return h("li.labelled", clipped(name), h("small", details.filter(Boolean).join(" · ")));
}

export function drawRefusals({ refused_for, recent_refusals }) {
  const causes = Object.entries(refused_for).filter(([, times]) => times > 0);
  causes.sort(([, a], [, b]) => b - a);
  const cause = ([resource, times]) => [
    fact(`For lack of ${RESOURCES[resource].name}`, count(times)),
    note(RESOURCES[resource].cure),
  ];
  show(
    "refusals",
    causes.length === 0
      ? note("Nobody has been refused.")
      : [causes.map(cause), h("h3", "The latest"), h("ul.rows", recent_refusals.slice(0, LATEST).map(refusal))],
  );
}
