// Building elements. Strings become text nodes, so users' text is never read as markup.

export const byId = (id) => document.getElementById(id);

/** `onclick` and its like are listeners. Attributes and children that are null or false are left out. */
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (isGiven(value)) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(isGiven));
  return node;
}

const isGiven = (value) => value != null && value !== false;

export const button = (text, onclick, attributes = {}) =>
  element("button", { type: "button", onclick, ...attributes }, text);

export const hint = (text) => element("p", { class: "hint" }, text);

export const notice = (kind, ...children) => element("div", { class: `notice ${kind}` }, children);

export const option = (value, text, selected = false) => element("option", { value, selected }, text);
