// The three tiers, and what flows between them.

import { bar, h, legend, note, show } from "./dom.js";
import { plural, size, speed, sum } from "./format.js";
import { rate } from "./history.js";

/** The number of thicknesses that an arrow can have. */
const WEIGHTS = 4;

/** A tier of `whole` bytes, whose parts are each `[tone, bytes, what for]`. */
function tier(name, title, remark, whole, ...parts) {
  return h(
    `div.card.tier.is-${name}`,
    h("header", h("h2", title), h("span.muted", remark)),
    h("p.figure", size(sum(parts, ([, bytes]) => bytes)), h("small", ` of ${size(whole)}`)),
    bar(whole, ...parts),
    legend(...parts.map(([tone, bytes, use]) => [tone, `${size(bytes)} ${use}`])),
  );
}

function diskTier(disks, objects) {
  const used = ["disk", sum(disks, (disk) => disk.used_bytes), `in ${plural(objects, "object")}`];
  return tier("disk", "Disks", plural(disks.length, "disk"), sum(disks, (disk) => disk.capacity_bytes), used);
}

function fastTier(bank) {
  if (bank.length === 0) {
    return h("div.card.tier.is-fast.absent", h("h2", "Fast tier"), note("None is configured, so every stream is direct."));
  }
  const [whole, used, cached] = ["capacity", "used", "cached"].map((of) => sum(bank, (it) => it[`${of}_bytes`]));
  const parts = [["fast", used - cached, "buffers"], ["fast.pale", cached, "cache"]];
  return tier("fast", "Fast tier", plural(bank.length, "device"), whole, ...parts);
}

function dramTier(dram) {
  const parts = [["dram", dram.used_bytes, "buffers"], ["dram.pale", dram.cached_bytes, "hot blocks"]];
  return tier("dram", "DRAM", `${size(dram.reserved_bytes)} reserved`, dram.size_bytes, ...parts);
}

export function drawTiers({ devices, dram, flow, objects }) {
  const rates = Object.fromEntries(Object.keys(flow).map((way) => [way, rate((status) => status.flow[way])]));
  const greatest = Math.max(1, ...Object.values(rates));
  const arrow = (direction, from, to) => {
    const flowing = rates[`${from}_to_${to}_bytes`];
    const attributes = { "data-weight": Math.ceil((WEIGHTS * flowing) / greatest), title: `From ${from} to ${to}` };
    return h(`div.arrow.${direction}.${from}`, attributes, h("span", speed(flowing)));
  };
  const link = (lower, upper) => h(`div.link.${lower}-${upper}`, arrow("up", lower, upper), arrow("down", upper, lower));
  const ofTier = (name) => devices.filter((device) => device.tier === name);
  show(
    "tiers",
    diskTier(ofTier("disk"), objects),
    link("disk", "fast"),
    fastTier(ofTier("fast")),
    link("fast", "dram"),
    dramTier(dram),
    link("disk", "dram"),
  );
}
