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

/** Short facts in a row, which breaks between them rather than inside one. */
export const factList = (facts) =>
  facts.filter(Boolean).map((fact, index) => [index > 0 && " · ", element("span", { class: "fact" }, fact)]);

export const notice = (kind, ...children) => element("div", { class: `notice ${kind}` }, children);

export const option = (value, text, selected = false) => element("option", { value, selected }, text);

export const checkbox = (text, checked, choose, attributes = {}) =>
  element(
    "label",
    { class: "check", ...attributes },
    element("input", { type: "checkbox", checked, onchange: ({ target }) => choose(target.checked) }),
    text,
  );

/** Opens a dialog, and resolves to the value of the button that closed it. */
export function answerTo(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue)));
}
