// The progress of a rebuild and of a scrub.

import { bar, clipped, fact, h, named, note, show } from "./dom.js";
import { count, date, duration, partOf, percent, size } from "./format.js";

const DAMAGED_SHOWN = 5;

function progress(title, done, whole, secondsLeft) {
  const left = secondsLeft === null ? "" : `, about ${duration(Math.ceil(secondsLeft))} left`;
  return [fact(title, percent(done, whole)), bar(whole, ["disk", done]), note(partOf(done, whole), left)];
}

function rebuilding({ running, done_bytes: done, remaining_bytes: remaining, remaining_seconds, obstacle }) {
  return [
    running ? progress("Rebuilding", done, done + remaining, remaining_seconds) : fact("Rebuild", "none under way"),
    obstacle !== null && h("p.warn", "Held up: ", named(obstacle)),
  ];
}

function scrubbing({ running, checked_bytes, total_bytes, remaining_seconds, finished_at }) {
  if (running) return progress("Scrubbing", checked_bytes, total_bytes, remaining_seconds);
  return fact("Last scrub", finished_at === null ? "never" : date(finished_at));
}

export function drawMaintenance({ rebuild, scrub, degraded_objects, repaired_bytes }) {
  show(
    "maintenance",
    rebuilding(rebuild),
    scrubbing(scrub),
    fact("Degraded objects", count(degraded_objects)),
    fact("Repaired", size(repaired_bytes)),
    fact("Moved", size(rebuild.moved_bytes)),
    scrub.damaged_objects > 0 && [
      h("h3", "Beyond repair"),
      h("ul.rows", scrub.damaged.slice(0, DAMAGED_SHOWN).map((name) => h("li", clipped(name)))),
      scrub.damaged_objects > DAMAGED_SHOWN && note(`and ${count(scrub.damaged_objects - DAMAGED_SHOWN)} more`),
    ],
  );
}
