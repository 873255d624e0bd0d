// The form's controls for a fit: which constants are free, and which data count.

import { element, hint } from "../dom.js";
import { withUnit } from "../format.js";
import { describe, nameOf } from "../names.js";
import {
  attachment,
  checkField,
  entryList,
  fold,
  labelled,
  optionalListField,
  redraw,
  row,
  valueField,
} from "./controls.js";
import { isObject } from "./paths.js";
import { columnField, fileOptions, hasSweeps, signalField, sourceName } from "./signal.js";

/** The paths of the problem's numbers that are worth offering. Any other can be freed in the JSON. */
function candidates(problem) {
  const numbersIn = (place, names = place.keys) =>
    names.map((name) => place.at(name)).filter(({ value }) => typeof value === "number");
  const places = [
    ...numbersIn(problem.at("membrane")),
    ...numbersIn(problem.at("equation")),
    ...numbersIn(problem.at("parameters")),
    ...problem
      .at("clamps")
      .entries()
      .flatMap((clamp) => numbersIn(clamp, ["series_mohm"])),
    ...problem
      .at("membrane", "regions")
      .entries()
      .flatMap((region) => numbersIn(region, ["area_factor"])),
  ];
  return places.map(({ name }) => name.slice("problem.".length));
}

export function freeConstants(request, { units }) {
  const free = request.at("free");
  if (free.given && !isObject(free.value))
    free.value = Object.fromEntries([free.value].flat().map((path) => [path, {}]));
  const paths = [...new Set([...candidates(request.at("problem")), ...free.keys])];
  const title = (path) => withUnit(describe(path).name, units.u && describe(path).unit);
  const choice = (path) => {
    const entry = free.at(path);
    return checkField(entry, title(path), entry.given, (on) => (entry.value = on ? {} : undefined));
  };
  const bounds = (path) => {
    const [entry, { name }] = [free.at(path), describe(path)];
    const fields = row(
      null,
      valueField(entry.at("start"), `${name} starts at`, "as below"),
      valueField(entry.at("min"), `Least ${name}`, "any"),
      valueField(entry.at("max"), `Most ${name}`, "any"),
    );
    // Emptying the last of these fields removes the entry, which would fix the constant.
    fields.addEventListener("input", () => (entry.value ??= {}));
    return fields;
  };
  const boundsTitle = () => {
    const bounded = free.keys.filter((path) => free.at(path).keys.length);
    return `Starts and bounds${bounded.length ? `: set for ${bounded.map(nameOf).join(", ")}` : ""}`;
  };
  const rows = element("div", { class: "entries" }, free.keys.map(bounds));
  const details = fold(boundsTitle(), rows, { key: "bounds", minor: true });
  details.addEventListener("input", () => (details.firstChild.textContent = boundsTitle()));
  return [element("div", { class: "row choices", "data-path": free.name }, paths.map(choice)), details];
}

/** The places of a window's or a baseline's intervals. It may be one interval, or a list of them. */
export const intervalsOf = (place) => (Array.isArray(place.at(0).value) ? place.entries() : [place]);

function intervalFields(place, noun, unit, [first, last]) {
  const fields = (interval) => [
    valueField(interval.at(0), withUnit(`${noun} from`, unit), first),
    valueField(interval.at(1), withUnit(`${noun} to`, unit), last),
  ];
  const node = element(
    "div",
    { class: "row pairs", "data-path": place.name },
    intervalsOf(place).map(fields),
  );
  node.addEventListener("input", () => {
    if ([place.value].flat(2).every((end) => end == null)) place.value = undefined;
  });
  return node;
}

function recorderField(entry, problem) {
  const named = (key, list) => list.entries().map((each) => [key, each.at("name").value]);
  const key = entry.at("clamp").given ? "clamp" : "probe";
  const choices = [
    ...named("probe", problem.at("output", "probes")),
    ...named("clamp", problem.at("clamps")),
  ];
  const isChosen = ([kind, name]) => kind === key && name === entry.at(key).value;
  if (!choices.some(isChosen)) choices.push([key, entry.at(key).value]);
  const onchange = () => {
    const [kind, name] = choices[control.selectedIndex];
    entry.at(key).value = undefined;
    entry.at(kind).value = name;
    redraw(control, entry.at(kind).name);
  };
  const control = element(
    "select",
    { name: entry.at(key).name, onchange },
    choices.map((choice) =>
      element("option", { selected: isChosen(choice) }, `${choice[1] ?? ""} (${choice[0]})`),
    ),
  );
  return labelled(entry.at(key), "Recorded at", control);
}

export function fitData(request, { units }) {
  const cells = (entry) => {
    const value = entry.at("value");
    const isFile = value.at("waveform").given;
    return [
      attachment(value, sourceName(value.value ?? {})),
      recorderField(entry, request.at("problem")),
      isFile && columnField(value.at("column"), value, "Column"),
      isFile &&
        hasSweeps(value) &&
        optionalListField(entry.at("sweeps"), "Sweeps", { placeholder: "0, 1", wide: false }),
      intervalFields(entry.at("window"), "Window", units.t, ["the start", "the end"]),
      intervalFields(entry.at("baseline"), "Baseline", units.t, ["none", "none"]),
      valueField(entry.at("weight"), "Weight", "1"),
      entry
        .at("set")
        .keys.map((path) => row(null, signalField(entry.at("set", path), `Its own ${describe(path).name}`))),
      isFile && fileOptions(value),
    ];
  };
  return [
    entryList(request.at("data"), "trace", cells),
    hint("Open another recording to add it to this fit."),
  ];
}
