// Builds elements, and brings the page in line with them. Text only ever becomes a text node.

const SVG = new Set(["svg", "path", "line", "rect", "circle", "text", "g"]);
const HANDLERS = [
  "onclick", "oninput", "onsubmit", "onkeydown", "onwheel",
  "onpointerdown", "onpointermove", "onpointerup", "onpointerleave", "onpointercancel",
];

/** h("a.tile.wide", { href }, ...children). A child may be a list, and false or null is left out. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) node.setAttribute("class", classes.join(" "));
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (HANDLERS.includes(name)) node[name] = value;
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(4).filter((child) => child !== false && child != null && child !== ""));
  return node;
}

/** Stands for `build(facts)`, which is called only if the element in its place was built from other facts. */
export function lazily(build, facts) {
  const stamp = JSON.stringify(facts);
  return Object.assign(document.createElement("slot"), { stamp, build: () => Object.assign(build(facts), { stamp }) });
}

/**
 * Changes only what differs, so that focus and selections outlive each update. An element with
 * another data-key is replaced: a click that began on one alarm must not end on the next.
 */
export function patch(old, fresh) {
  mend(old, fresh);
  for (const waiting of old.querySelectorAll("slot")) waiting.replaceWith(waiting.build());
}

function mend(old, wish) {
  if (wish.stamp && wish.stamp === old.stamp) return;
  const fresh = wish.build?.() ?? wish;
  old.stamp = fresh.stamp;
  if (old.nodeName !== fresh.nodeName || old.dataset?.key !== fresh.dataset?.key) return old.replaceWith(fresh);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.nodeName === "INPUT" && old !== document.activeElement) old.value = fresh.value;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const handler of HANDLERS) old[handler] = fresh[handler];
  const [had, wanted] = [[...old.childNodes], [...fresh.childNodes]];
  wanted.forEach((child, index) => (index < had.length ? mend(had[index], child) : old.append(child)));
  had.slice(wanted.length).forEach((child) => child.remove());
}
