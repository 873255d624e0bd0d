// Form controls, each tied to a place in the request. The service alone judges what is typed.

import { button, element, option } from "../dom.js";
import { differences, read, same, write } from "./paths.js";
import { listOfValues, numberOrExpression } from "./typing.js";

/** For each switch by its name, what it stood at before it was last thrown, and what that changed. */
const thrown = new Map();
/** The folds that the user has opened or closed, by their keys. */
const opened = new Map();

export const forgetSwitches = () => thrown.clear();

/** Throws a switch by `choose(to)`. Throwing it back restores what that took away, unless it was edited since. */
function throwSwitch({ root, name }, from, to, choose) {
  const [before, last] = [structuredClone(root), thrown.get(name)];
  const changes = last && last.from === to && last.to === from ? last.changes : [];
  const untouched = changes.filter(({ path, is }) => same(read(root, path), is));
  choose(to);
  const isUndone = changes.length > 0 && untouched.length === changes.length;
  const added = isUndone ? [...differences(before, root)].filter(({ was }) => was === undefined) : [];
  for (const { path, was } of [...added, ...untouched.filter((each) => each.was !== undefined)])
    write(root, path, was);
  thrown.set(name, { from, to, changes: [...differences(before, structuredClone(root))] });
}

/** Asks the editor to draw the form again after a change of its shape, and to focus the control named. */
export function redraw(control, focus = control.name) {
  control.dispatchEvent(new CustomEvent("redraw", { bubbles: true, detail: focus }));
}

export const labelled = (place, label, control, wide = false) =>
  element(
    "div",
    { class: wide ? "cell wide" : "cell", "data-path": place.name },
    element("label", { class: "field" }, element("span", {}, label), control),
  );

export function input(place, label, { parse, shown = place.value, placeholder, wide, code }) {
  const isData = typeof shown === "object";
  const control = element("input", {
    name: place.name,
    class: code && "code",
    value: isData ? "Data: edit it as JSON" : shown,
    readonly: isData,
    placeholder,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    oninput: () => (place.value = parse(control.value)),
  });
  return labelled(place, label, control, wide);
}

export const valueField = (place, label, placeholder) =>
  input(place, label, { parse: numberOrExpression, placeholder });

/** `empty` is its value while nothing is typed. */
export const formulaField = (place, label, placeholder, empty) =>
  input(place, label, {
    parse: (typed) => numberOrExpression(typed) ?? empty,
    placeholder,
    wide: true,
    code: true,
  });

export const textField = (place, label, wide = false) =>
  input(place, label, { parse: (text) => text || undefined, wide });

export function listField(place, label, options = {}) {
  const values = [place.value ?? []].flat();
  const shown = values.some((value) => typeof value === "object") ? values : values.join(", ");
  const usual = { parse: listOfValues, placeholder: "0.5, 0.75, 1", wide: true, code: true };
  return input(place, label, { ...usual, shown, ...options });
}

/** A list that is left out of the request when it is empty. `word` may stand in its place. */
export function optionalListField(place, label, { word, read: entriesIn = listOfValues, ...options }) {
  const parse = (typed) => (typed.trim() === word ? word : typed.trim() ? entriesIn(typed) : undefined);
  return listField(place, label, { parse, ...options });
}

/** `choices` are [value, text] pairs. A value from outside them is kept, as one more choice. */
export function choiceField(place, label, choices, choose = (value) => (place.value = value)) {
  const shown = place.value;
  const known = choices.some(([value]) => value === shown);
  const offered = known ? choices : [...choices, [shown, String(shown ?? "")]];
  const control = element(
    "select",
    {
      name: place.name,
      onchange: () => {
        throwSwitch(place, shown, offered[control.selectedIndex][0], choose);
        redraw(control);
      },
    },
    offered.map(([value, text]) => option(value ?? "", text, value === shown)),
  );
  return labelled(place, label, control);
}

export function checkField(place, label, checked, choose = (on) => (place.value = on)) {
  const control = element("input", {
    type: "checkbox",
    name: place.name,
    checked,
    "data-setting": place.given && (checked ? label : `Off: ${label}`),
    onchange: () => {
      throwSwitch(place, !control.checked, control.checked, choose);
      redraw(control);
    },
  });
  return element(
    "div",
    { class: "cell wide", "data-path": place.name },
    element("label", { class: "check" }, control, label),
  );
}

/** A button that changes the shape of the form. */
export const action = (text, change, focus, attributes = {}) =>
  button(
    text,
    ({ currentTarget }) => {
      change();
      redraw(currentTarget, focus);
    },
    { class: "quiet", ...attributes },
  );

/** While it is closed, its heading lists what is set in it: see overview.js. */
export function fold(title, content, { key = title, open, minor = false }) {
  const onclick = () => opened.set(key, !details.open);
  const details = element(
    "details",
    { class: minor && "more", open: opened.get(key) ?? open },
    element("summary", { onclick }, title, element("span", { class: "settings" })),
    content,
  );
  return details;
}

export const row = (place, ...cells) => element("div", { class: "row", "data-path": place?.name }, cells);

export const attachment = (place, text, discard) =>
  element(
    "div",
    { class: "cell wide", "data-path": place.name },
    element("p", { class: "attachment" }, element("span", {}, text), discard),
  );

function removable(place, title, cells, remove, focus) {
  const cross = action("×", remove, focus, {
    class: "quiet remove",
    "aria-label": `Remove ${title}`,
    title: "Remove",
  });
  return element("div", { class: "entry", role: "group", "aria-label": title }, row(place, cells), cross);
}

/** A list with a row for each entry. Without `newEntry` it cannot be added to. */
export function entryList(place, noun, cells, newEntry) {
  const entries = place.entries();
  const adder = `add ${place.name}`;
  const add = () => place.append(newEntry(entries.map(({ value }) => value)));
  return element(
    "div",
    { class: "entries", "data-path": place.name },
    entries.map((entry, index) =>
      removable(entry, `${noun} ${index + 1}`, cells(entry), () => place.removeAt(index), adder),
    ),
    newEntry && action(`Add ${noun}`, add, adder, { name: adder }),
  );
}

/** An object with a row for each key. */
export function keyedList(place, noun, cell, { newValue, suggestions = [] }) {
  const adder = `add ${place.name}`;
  const add = () => {
    const key = name.value.trim();
    if (key && !place.at(key).given) place.at(key).value = newValue(key);
    redraw(name, key ? place.at(key).name : adder);
  };
  const name = element("input", {
    name: adder,
    list: `${place.name}-names`,
    placeholder: `Another ${noun}`,
    "aria-label": `Name of another ${noun}`,
    autocomplete: "off",
    autocapitalize: "off",
    onkeydown: (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault();
      add();
    },
  });
  return element(
    "div",
    { class: "entries", "data-path": place.name },
    place.keys.map((key) =>
      removable(null, key, cell(place.at(key), key), () => (place.at(key).value = undefined), adder),
    ),
    element(
      "div",
      { class: "adder" },
      name,
      button("Add", add, { class: "quiet", "aria-label": `Add ${noun}` }),
    ),
    element(
      "datalist",
      { id: `${place.name}-names` },
      suggestions.map((text) => option(text, null)),
    ),
  );
}
