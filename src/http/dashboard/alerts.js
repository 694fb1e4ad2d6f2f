// What needs somebody's attention, and what to do about it.

import { isWorn } from "./cache.js";
import { h, named, show } from "./dom.js";
import { percent, plural } from "./format.js";
import { growth } from "./history.js";

const alert = (tone, ...text) => h(`p.alert.${tone}`, text);
const command = (text) => h("code", `tierstream ${text}`);

function ofHealth({ tier, health, leaving_bytes, number, path, library }) {
  if (health === "sound" || leaving_bytes !== null) return null;
  if (tier === "fast") return alert("warn", named(path), ` is ${health}, so streams do without it.`);
  if (health === "slow") return alert("warn", named(path), " is slow to answer.");
  if (tier === "remote") return alert("bad", named(path), " does not answer. Only what is local plays.");
  if (library) return alert("bad", named(path), " has failed beneath a library.");
  const cure = [" If it is dead, run ", command(`disk replace ${number} NEW`), "."];
  return alert("bad", named(path), health === "failed" ? " has failed." : " is absent.", cure);
}

function ofWear(device) {
  if (!isWorn(device)) return null;
  const spent = percent(device.wear_bytes, device.wear_budget_bytes);
  return alert("warn", named(device.path), ` has spent ${spent} of its wear budget. Add DRAM or flash.`);
}

export function drawAlerts({ devices, degraded_objects, rebuild, scrub }) {
  const underruns = growth((status) => status.underruns);
  show(
    "alerts",
    underruns > 0 && alert("bad", `${plural(underruns, "underrun")} just now. Look at each device's drift.`),
    devices.map(ofHealth),
    scrub.damaged_objects > 0 &&
      alert("bad", `The scrub found ${plural(scrub.damaged_objects, "object")} damaged beyond repair.`),
    degraded_objects > 0 &&
      alert("warn", `${plural(degraded_objects, "object")} degraded, with ${rebuild.running ? "a" : "no"} rebuild under way.`),
    devices.map(ofWear),
  );
}
