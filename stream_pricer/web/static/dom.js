// Building and patching the page. Text only ever enters it as text nodes, never as markup.

const SVG = new Set(["svg", "g", "line", "path", "rect", "circle", "text", "title"]);
const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];
const present = (value) => value !== null && value !== undefined && value !== false && value !== "";

export const $ = (id) => document.getElementById(id);

// `tag` may carry classes, as in "p.note". Attributes are optional. `value` is what a field should hold.
export function el(tag, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = SVG.has(name) ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
  const { value, class: more, ...attributes } = children[0]?.constructor === Object ? children.shift() : {};
  if (classes.length || more) node.setAttribute("class", [...classes, more || ""].join(" ").trim());
  for (const [key, own] of Object.entries(attributes)) {
    if (HANDLERS.includes(key)) node[key] = own;
    else if (present(own)) node.setAttribute(key, own === true ? "" : own);
  }
  node.append(...children.flat(Infinity).filter(present));
  if (value !== undefined) node.value = node.wanted = value;
  return node;
}

// Changes only what differs, so that the focus, a selection and what is being typed all last.
export function patch(parent, ...children) {
  const wanted = [...el("div", ...children).childNodes], had = [...parent.childNodes];
  had.slice(wanted.length).forEach((node) => node.remove());
  wanted.forEach((node, at) => (had[at] ? update(had[at], node) : parent.append(node)));
}

function update(old, node) {
  if (old.nodeName !== node.nodeName || old.dataset?.key !== node.dataset?.key) return old.replaceWith(node);
  if (old.nodeType === Node.TEXT_NODE) return old.data === node.data || (old.data = node.data);
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) old[name] = node[name];
  patch(old, ...node.childNodes);
  const typing = old === document.activeElement && old.nodeName === "INPUT" && old.wanted === node.wanted;
  if (node.wanted !== undefined && !typing && old.value !== node.wanted) old.value = node.wanted;
  old.wanted = node.wanted;
}

export const note = (...children) => el("p.note", ...children);
export const button = (text, onclick, kind = "", more = {}) => el("button", { type: "button", class: kind, onclick, ...more }, text);
export const bar = (title, ...tools) => el("div.bar", el("h2", title), tools);
export const card = (title, ...children) => el("section.card", typeof title === "string" ? bar(title) : title, children);
export const tile = (label, value, detail, colour = "") =>
  el("div.tile", el("div.label", label), el("div.value", { class: colour }, value), detail && note(detail));
export const heading = (title, above, ...tools) =>
  el("div.heading", el("div", above && el("p.above", above), el("h1", title)), el("div.tools", tools));
export const empty = (title, ...text) => el("section.card.empty", el("h2", title), text.length > 0 && el("p", ...text));

// `options` is a list of [value, text].
export const select = (label, options, value, choose) =>
  el("select", { "aria-label": label, value, onchange: (event) => choose(event.target.value) },
    options.map(([own, text]) => el("option", { value: own }, text)));

let fading;
export function toast(text) {
  $("toast").textContent = text;
  clearTimeout(fading);
  fading = setTimeout(() => $("toast").replaceChildren(), 8000);
}
