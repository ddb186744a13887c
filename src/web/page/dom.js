// Describes elements as plain data, and patches the page to match. Strings only ever become
// text nodes or attribute values, so a label with markup stays text.

const SVG = "http://www.w3.org/2000/svg";
const SVG_TAGS = new Set(["svg", "path", "title"]);

const flatten = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** An element such as `h("td.number", { title: "…" }, "text")`. Empty children are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const hasAttributes = rest[0]?.constructor === Object && !rest[0].tag;
  const attributes = hasAttributes ? { ...rest.shift() } : {};
  if (classes.length) attributes.class = classes.join(" ");
  return { tag, attributes, children: flatten(rest) };
}

/** Changes only what differs, which keeps selections, scroll positions and open sections. */
export function render(parent, ...children) {
  const wanted = flatten(children);
  wanted.forEach((child, index) => {
    const old = parent.childNodes[index];
    const node = fits(old, child) ? old : create(child);
    patch(node, child);
    if (!old) parent.append(node);
    else if (node !== old) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function fits(node, child) {
  if (!child.tag) return node?.nodeType === Node.TEXT_NODE;
  return node?.localName === child.tag && node.dataset.key === child.attributes["data-key"];
}

function create({ tag }) {
  if (!tag) return document.createTextNode("");
  return SVG_TAGS.has(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function patch(node, child) {
  if (!child.tag) {
    if (node.data !== String(child)) node.data = child;
    return;
  }
  for (const name of node.getAttributeNames()) {
    // `open` belongs to the reader.
    if (name !== "open" && !(name in child.attributes)) node.removeAttribute(name);
  }
  for (const [name, value] of Object.entries(child.attributes)) {
    if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
  render(node, child.children);
}

export const badge = (tone, text) => h(`span.badge.${tone}`, text);

export const empty = (text) => h("p.empty", text);

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const words = (name) => name.replaceAll("_", " ");

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function duration(ms) {
  const units = [["d", 864e5], ["h", 36e5], ["min", 6e4], ["s", 1e3]];
  const [unit, size] = units.find(([, size]) => ms >= size) ?? ["ms", 1];
  return `${Number((ms / size).toFixed(1))} ${unit}`;
}

/** In the browser's time zone, with the date unless it is today. */
export function clock(time, options = {}) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  const day = today ? {} : { month: "short", day: "numeric" };
  const hours = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
  return date.toLocaleString("en", { ...day, ...hours, ...options });
}
