// The request being edited, in two views: the form and the JSON text.

import { button, byId, element, fill, notice } from "../dom.js";
import { count } from "../format.js";
import { clearFaults, showFaultAt } from "./faults.js";
import { formFor } from "./form.js";
import { locate, parseStrictly, pretty } from "./json.js";
import { isObject, kindOf, read } from "./paths.js";

const EMPTY = "This is needed. Type a number or an expression.";

const [form, fields, text] = ["editor", "fields", "json"].map(byId);

let body = {};

const listeners = [];

/** `listener(body)` is called after every change, by whatever means it was made. */
export const watch = (listener) => listeners.push(listener);

export function load(request) {
  body = structuredClone(request);
  draw();
}

/** For changes from outside the form. `edit(body)` changes the request in place. */
export function change(edit) {
  try {
    edit(current());
  } catch (error) {
    return showError(error);
  }
  draw();
}

/** The request as it stands. Throws if the JSON text does not hold one. */
export function current() {
  if (!text.hidden) body = parsed(text.value);
  return body;
}

function parsed(typed) {
  try {
    const request = parseStrictly(typed);
    if (isObject(request)) return request;
    throw new SyntaxError("it should be an object, in braces");
  } catch (error) {
    throw new Error(`This JSON cannot be read: ${error.message}`);
  }
}

function draw() {
  clearFaults();
  if (text.hidden) fill(fields, formFor(body));
  else text.value = pretty(body);
  announce();
}

function announce() {
  byId("solve").textContent = kindOf(body) === "fit" ? "Fit" : "Solve";
  for (const listener of listeners) listener(body);
}

function switchView() {
  try {
    current();
  } catch (error) {
    form.elements.view.value = "json";
    return showError(error);
  }
  text.hidden = form.elements.view.value === "form";
  fields.hidden = !text.hidden;
  draw();
}

export function showError(error) {
  clearFaults();
  const faults = error.faults ?? [];
  const controls = faults.map((fault) =>
    text.hidden ? showFaultAt(fault.loc, read(body, fault.loc) === "" ? EMPTY : fault.message) : null,
  );
  const marked = controls.filter(Boolean);
  const unplaced = faults.filter((_, index) => !controls[index]);
  const messages = [
    !faults.length && error.message,
    marked.length > 0 && `${count(marked.length, "field")} to mend, marked above.`,
    unplaced.length > 0 && element("ul", {}, unplaced.map(listed)),
  ];
  fill(byId("editor-errors"), notice("error", messages));
  if (marked.length) {
    marked[0].focus();
    marked[0].scrollIntoView({ block: "nearest" });
  } else if (unplaced.length && !text.hidden) {
    pointAt(unplaced[0].loc);
  }
}

const listed = ({ path, loc, message }) =>
  element("li", {}, path ? [button(path, () => pointAt(loc), { class: "link" }), ": "] : null, message);

/** Selects a path in the JSON view, which has a place for everything. */
function pointAt(path) {
  if (text.hidden) {
    const messages = [...byId("editor-errors").children];
    form.elements.view.value = "json";
    switchView();
    fill(byId("editor-errors"), messages);
  }
  const { start, end } = locate(text.value, path);
  text.setSelectionRange(start, end);
  text.focus();
}

form.elements.view.value = "form"; // browsers restore radio buttons on a reload
for (const choice of form.elements.view) choice.addEventListener("change", switchView);

fields.addEventListener("redraw", ({ detail: name }) => {
  draw();
  form.elements.namedItem(name)?.focus();
});

fields.addEventListener("input", announce);

text.addEventListener("input", () => {
  try {
    current();
  } catch {
    return; // it is still being typed
  }
  announce();
});

form.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  form.requestSubmit();
});
