// The engine's conditions: what needs somebody's attention, and what to do about it.

import { h, named, show } from "./dom.js";

const TONES = { critical: "bad", warning: "warn" };

/** A cure has its commands between backticks. */
const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", part) : part));

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

function alert({ severity, subject, cause, cure }) {
  const what = subject === null ? sentence(cause) : [named(subject), `: ${cause}.`];
  return h(`p.alert.${TONES[severity]}`, what, " ", h("span.cure", withCode(sentence(cure))));
}

export const drawAlerts = ({ conditions }) => show("alerts", conditions.map(alert));
