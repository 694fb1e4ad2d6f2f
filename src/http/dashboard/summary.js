// The headline figures.

import { bar, h, legend, note, show } from "./dom.js";
import { count, speed, sum } from "./format.js";
import { rate, trend } from "./history.js";
import { STATES } from "./streams.js";

const fetched = ({ cache }) => cache.from_dram_bytes + cache.from_fast_bytes + cache.from_disk_bytes;

function sparkline(points) {
  const top = Math.max(1, ...points.map(([, y]) => y));
  const line = points.map(([x, y]) => `${(100 * x).toFixed(1)},${(99 - (90 * y) / top).toFixed(1)}`).join(" ");
  return h(
    "svg.sparkline.disk",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    points.length > 1 && [h("polygon", { points: `0,100 ${line} 100,100` }), h("polyline", { points: line })],
  );
}

export function drawSummary({ streams, underruns, admitted, refused }) {
  const states = Object.entries(STATES).filter(([state]) => streams[state] > 0);
  const parts = states.map(([state, { tone }]) => [tone, streams[state]]);
  show(
    "active",
    h("h2", "Streams"),
    h("p.figure", count(streams.active), h("small", " with a reservation")),
    bar(sum(parts, ([, number]) => number), ...parts),
    legend(...states.map(([state, { tone }]) => [tone, `${count(streams[state])} ${state}`])),
  );
  show("traffic", h("h2", "Fetched for readers"), h("p.figure", speed(rate(fetched))), sparkline(trend(fetched)));
  show(
    "underruns",
    h("h2", "Underruns"),
    h(`p.figure.${underruns > 0 ? "bad" : "good"}`, count(underruns)),
    note(`${count(admitted)} admitted and ${count(refused)} refused since the start`),
  );
}
