// The statuses of the last two minutes. The server gives only totals, so rates are worked out here.

import { sum } from "./format.js";

const KEPT_SECONDS = 120;

/** A disk's work comes in bursts, so a rate is a mean over several of its cycles. */
const MEAN_SECONDS = 10;

let samples = [];

const moved = (status) => sum(Object.values(status.flow));

export function record(status) {
  const time = performance.now() / 1000;
  const hasRestarted = samples.length > 0 && moved(status) < moved(samples.at(-1).status);
  samples = hasRestarted ? [] : samples.filter((sample) => time - sample.time <= KEPT_SECONDS);
  samples.push({ time, status });
}

function rateAt(last, total) {
  const isRecent = (sample) => last.time - sample.time <= MEAN_SECONDS;
  const first = samples.find((sample) => isRecent(sample) && total(sample.status) !== undefined);
  return first === last ? 0 : Math.max(0, total(last.status) - total(first.status)) / (last.time - first.time);
}

/** Whether there is enough to work out a rate. */
export const hasRates = () => samples.length > 1;

/** By how much `total(status)` grows in a second. It may be undefined for an earlier status. */
export const rate = (total) => rateAt(samples.at(-1), total);

/** That rate over time, as `[x, rate]` with x from 0 to 1. */
export function trend(total) {
  const points = samples.slice(1);
  const span = points.length > 1 ? points.at(-1).time - points[0].time : 1;
  return points.map((sample) => [(sample.time - points[0].time) / span, rateAt(sample, total)]);
}
