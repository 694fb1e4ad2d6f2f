// Where readers' bytes were found, and what that costs the flash.

import { bar, clipped, fact, h, legend, note, show } from "./dom.js";
import { partOf, percent, size, sum } from "./format.js";

/** Whether little is left of a device's wear budget. */
const isWorn = ({ wear_bytes, wear_budget_bytes }) =>
  wear_budget_bytes !== null && wear_bytes > 0.9 * wear_budget_bytes;

function wear(device) {
  const { path, wear_bytes: spent, wear_budget_bytes: budget } = device;
  if (budget === null) return fact(clipped(path), `${size(spent)}, no limit`);
  return [fact(clipped(path), partOf(spent, budget)), bar(budget, [isWorn(device) ? "warn" : "fast", spent])];
}

export function drawCache({ cache, devices }) {
  const sources = [
    ["dram", cache.from_dram_bytes, "DRAM"],
    ["fast", cache.from_fast_bytes, "fast tier"],
    ["disk", cache.from_disk_bytes, "disks"],
  ];
  const fetched = sum(sources, ([, bytes]) => bytes);
  const bank = devices.filter((device) => device.tier === "fast");
  show(
    "cache",
    fact("Hits since the start", fetched > 0 ? percent(fetched - cache.from_disk_bytes, fetched) : "–"),
    bar(fetched, ...sources),
    legend(...sources.map(([tone, bytes, tier]) => [tone, `${percent(bytes, fetched)} ${tier}`])),
    bank.length === 0
      ? note("With no fast tier, only spare DRAM caches.")
      : [
          fact("Pinned", size(cache.pinned_bytes)),
          fact("Promoted", size(cache.promoted_bytes)),
          fact("Evicted", size(sum(bank, (device) => device.evicted_bytes))),
          h("h3", "Written in seven days"),
          bank.map(wear),
        ],
  );
}
