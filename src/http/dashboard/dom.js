// Building and updating elements. Strings only ever become text, so no name can be taken for markup.

const SVG = "http://www.w3.org/2000/svg";
const DRAWN = new Set(["svg", "rect", "polyline", "polygon"]);

export const byId = (id) => document.getElementById(id);

const isShown = (child) => child != null && child !== false;
const flatten = (children) => children.flat(Infinity).filter(isShown);

/** An element from `tag.class.class`, attributes if there are any, and children. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = DRAWN.has(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (isShown(value)) element.setAttribute(name, value);
  }
  element.append(...flatten(rest));
  return element;
}

/** Gives an element new content. Only what differs is touched, so focus and selections last. */
export function show(id, ...children) {
  patch(byId(id), h("div", children));
}

function patch(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    else if (present.nodeName !== node.nodeName) present.replaceWith(node);
    else if (node instanceof Element) patchElement(present, node);
    else if (present.data !== node.data) present.data = node.data;
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

function patchElement(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patch(old, fresh);
}

/** Shows `message` in an element, or hides that if there is none. */
export function say(id, message) {
  byId(id).hidden = !message;
  show(id, message);
}

/** A user's text, whose spaces are kept and whose direction cannot turn its neighbours round. */
export const named = (text) => h("bdi", text);

/** A name on one line, cut short if need be. */
export const clipped = (text) => h("bdi.clipped", { title: text }, text);

export const badge = (tone, text) => h(`span.badge.${tone}`, text);

export const note = (...text) => h("p.muted", text);

/** A bar of `whole`, filled from the left by parts that are each `[tone, amount]`. */
export function bar(whole, ...parts) {
  let start = 0;
  const segment = ([tone, amount]) => {
    const width = Math.max(0, Math.min(whole > 0 ? (100 * amount) / whole : 0, 100 - start));
    const place = { x: `${start.toFixed(1)}%`, width: `${width.toFixed(1)}%`, height: "100%" };
    start += width;
    return h(`rect.${tone}`, place);
  };
  return h("svg.bar", { "aria-hidden": "true" }, parts.map(segment));
}

/** The key to a bar, from entries that are each `[tone, text]`. */
export function legend(...entries) {
  return h("ul.legend", entries.filter(Boolean).map(([tone, text]) => h("li", h(`i.${tone}`), text)));
}

/** A label and its figure on one line. */
export const fact = (label, ...figure) => h("p.fact", h("span", label), h("b", figure));

/**
 * A table from columns that are each `{ title, cell(row), kind, hint }`. On a narrow screen a row becomes
 * a card, whose cells show their own titles.
 */
export function table(columns, rows) {
  const heading = ({ title, kind = "", hint }) => h(`th.${kind}`, { scope: "col", title: hint }, title);
  const cells = (row) =>
    columns.map(({ title, kind = "", cell }) => h(`td.${kind}`, { "data-title": title }, [cell(row)]));
  return h("table", h("thead", h("tr", columns.map(heading))), h("tbody", rows.map((row) => h("tr", cells(row)))));
}
