// The request being edited, in two views: the form and the JSON text.

import { button, byId, element, fill, notice } from "../dom.js";
import { count } from "../format.js";
import { forgetSwitches } from "./controls.js";
import { clearFaults, showFaultAt } from "./faults.js";
import { formFor } from "./form.js";
import { showFormula } from "./formula.js";
import { locate, parseStrictly, pretty } from "./json.js";
import { forgetKinds } from "./kinds.js";
import { summarizeFolds } from "./overview.js";
import { isObject, kindOf, problemOf, read, same } from "./paths.js";
import { inFormTerms } from "./typing.js";

const VERBS = { fit: "Fit", characterize: "Characterize" };
const STIMULI = ["point_sources", "pipettes", "clamps", "synapses"];

const [form, fields, text] = ["editor", "fields", "json"].map(byId);

let body = {};
/** An electrode that the page put in, so that a new cell has something to show. It yields to the user's own. */
let standIn;

const listeners = [];

/** `listener(body)` is called after every change, by whatever means it was made. */
export const watch = (listener) => listeners.push(listener);

/** `typed` is text that holds no request yet, as `state` gave it. */
export function load(request, { standIn: electrode, typed } = {}) {
  [body, standIn] = [structuredClone(request), electrode];
  forgetSwitches();
  forgetKinds();
  if (typed !== undefined) setView("json");
  draw();
  if (typed !== undefined) text.value = typed;
}

/** All that `load` needs to bring the editor back as it is. */
export function state() {
  try {
    return { body: structuredClone(current()), standIn };
  } catch {
    return { body, typed: text.value };
  }
}

export const hasStandIn = () =>
  Boolean(standIn) && same(problemOf(body).at("point_sources", 0).value, standIn);

function dismissStandIn() {
  const problem = problemOf(body);
  const isAlone = STIMULI.flatMap((list) => problem.at(list).value ?? []).length === 1;
  if (hasStandIn() && !isAlone) problem.at("point_sources").removeAt(0);
  // Only the user knows what was played in a recording.
  else if (hasStandIn() && kindOf(body) === "fit") problem.at("point_sources", 0, "value").value = "";
  else if (hasStandIn()) return;
  standIn = undefined;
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
    throw Object.assign(new Error(`This JSON cannot be read: ${error.message}`), { span: error.span });
  }
}

function draw() {
  clearFaults();
  dismissStandIn();
  if (text.hidden) fill(fields, formFor(body));
  else text.value = pretty(body);
  announce();
}

function announce() {
  byId("solve").textContent = VERBS[kindOf(body)] ?? "Solve";
  showFormula(byId("formula"), body);
  if (text.hidden) summarizeFolds(fields);
  for (const listener of listeners) listener(body);
}

function switchView() {
  try {
    current();
  } catch (error) {
    form.elements.view.value = "json";
    return showError(error);
  }
  setView(form.elements.view.value);
  draw();
}

function setView(view) {
  form.elements.view.value = view;
  [text.hidden, fields.hidden] = [view === "form", view === "json"];
}

export function showError(error) {
  clearFaults();
  const faults = error.faults ?? [];
  const controls = faults.map((fault) =>
    text.hidden ? showFaultAt(fault.loc, inFormTerms(fault.message, read(body, fault.loc))) : null,
  );
  const marked = [...new Set(controls.filter(Boolean))];
  const unplaced = faults.filter((_, index) => !controls[index]);
  const messages = [
    !faults.length && error.message,
    error.span && [", in ", button(lineOf(error.span), () => select(error.span), { class: "link" })],
    marked.length > 0 && `${count(marked.length, "field")} to mend, marked above.`,
    unplaced.length > 0 && element("ul", {}, unplaced.map(listed)),
  ];
  fill(byId("editor-errors"), notice("error", messages));
  if (marked.length) {
    marked[0].focus();
    marked[0].scrollIntoView({ block: "nearest" });
  } else if (unplaced.length && !text.hidden) {
    pointAt(unplaced[0].loc);
  } else if (error.span) select(error.span);
}

const lineOf = ({ start }) => `line ${text.value.slice(0, start).split("\n").length}`;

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
  select(locate(text.value, path));
}

function select({ start, end }) {
  // A browser scrolls to the caret when the focus comes, but not to a selection.
  text.blur();
  text.setSelectionRange(start, start);
  text.focus();
  text.setSelectionRange(start, end);
}

form.elements.view.value = "form"; // browsers restore radio buttons on a reload
for (const choice of form.elements.view) choice.addEventListener("change", switchView);

fields.addEventListener("redraw", ({ detail: name }) => {
  draw();
  form.elements.namedItem(name)?.focus();
});

fields.addEventListener("input", announce);

text.addEventListener("input", () => {
  standIn = undefined;
  try {
    current();
  } catch {
    return; // it is still being typed
  }
  announce();
});

form.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.repeat && event.target !== text) event.preventDefault();
  if (event.key !== "Enter" || event.repeat || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  form.requestSubmit();
});
