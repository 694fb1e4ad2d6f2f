// Figures as text, in the units of the configuration file.

const PREFIXES = ["", "k", "M", "G", "T", "P"];
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });

const amount = (value, unit) => `${THREE_DIGITS.format(value)}\u00a0${unit}`;

function scaled(value, unit) {
  let [rest, step] = [Math.round(value), 0];
  for (; rest >= 999.5 && step < PREFIXES.length - 1; step += 1) rest /= 1000;
  return amount(rest, PREFIXES[step] + unit);
}

export const size = (bytes) => scaled(bytes, "B");
export const speed = (bytesPerSecond) => scaled(bytesPerSecond, "B/s");
export const bitRate = (bytesPerSecond) => scaled(8 * bytesPerSecond, "bit/s");
export const count = (number) => WHOLE.format(number);
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (part, whole = 1) => `${whole > 0 ? Math.round((100 * part) / whole) : 0}%`;
export const partOf = (part, whole) => `${size(part)} of ${size(whole)}`;

export function duration(seconds) {
  if (seconds < 0.9995) return amount(Math.round(1000 * seconds), "ms");
  if (seconds < 120) return amount(Number(seconds.toFixed(1)), "s");
  if (seconds < 7200) return amount(Math.round(seconds / 60), "min");
  return amount(Math.round(seconds / 3600), "h");
}

export const date = (time) => DATE.format(new Date(time));

/** The time of day, with the date unless that is today's. */
export function moment(time) {
  const then = new Date(time);
  return (then.toDateString() === new Date().toDateString() ? CLOCK : DATE).format(then);
}

export const sum = (items, of = (item) => item) => items.reduce((total, item) => total + of(item), 0);
