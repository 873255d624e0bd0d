// The form's controls for a fit: which constants are free, and which data count.

import { element, hint } from "../dom.js";
import { withUnit } from "../format.js";
import { describe } from "../names.js";
import {
  attachment,
  checkField,
  choiceField,
  entryList,
  fold,
  labelled,
  optionalListField,
  redraw,
  row,
  textField,
  valueField,
} from "./controls.js";
import { isObject } from "./paths.js";
import { columnField, fileButton, fileOptions, hasSweeps, signalField, sourceName } from "./signal.js";
import { listOfIds } from "./typing.js";

/** The paths of the problem's numbers that are worth offering. Any other can be freed in the JSON. */
function candidates(problem) {
  const numbersIn = (place, names = place.keys) =>
    names.map((name) => place.at(name)).filter(({ value }) => typeof value === "number");
  const places = [
    ...numbersIn(problem.at("membrane")),
    ...numbersIn(problem.at("cell")),
    ...problem
      .at("cell", "modes")
      .entries()
      .flatMap((mode) => numbersIn(mode)),
    ...numbersIn(problem.at("equation")),
    ...numbersIn(problem.at("parameters")),
    ...["clamps", "pipettes"]
      .flatMap((list) => problem.at(list).entries())
      .flatMap((electrode) =>
        numbersIn(electrode, ["series_mohm", "bridge_mohm", "capacitance_pf", "filter_hz"]),
      ),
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
  free.value ??= {}; // `free` and `data` stay even when empty, since they make this a fit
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
    fields.describe = () => {
      const { start, min, max } = entry.value;
      const range = `${min == null ? "" : `${min} ≤ `}${name}${max == null ? "" : ` ≤ ${max}`}`;
      return entry.keys.length > 0 && range + (start == null ? "" : `, from ${start}`);
    };
    return fields;
  };
  const weightings = [
    [undefined, "All samples alike"],
    ["noise", "By the noise"],
  ];
  return [
    !free.keys.length && hint("Tick the constants to fit. Each starts at its value below."),
    element("div", { class: "row choices", "data-path": free.name }, paths.map(choice)),
    fold("Starts and bounds", element("div", { class: "entries" }, free.keys.map(bounds)), { minor: true }),
    row(null, choiceField(request.at("weighting"), "Weighting", weightings)),
  ];
}

/** The places of a window's or a baseline's intervals. It may be one interval, or a list of them. */
export const intervalsOf = (place) => (Array.isArray(place.at(0).value) ? place.entries() : [place]);

/** The window and the baseline of a trace or a recording, for a file that is added beside it. */
export const timesLike = (entry) =>
  Object.fromEntries(
    ["window", "baseline"]
      .filter((key) => entry.at(key).given)
      .map((key) => [key, structuredClone(entry.at(key).value)]),
  );

export function intervalFields(place, noun, unit, [first, last]) {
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
  node.describe = () => {
    const spans = intervalsOf(place).map(
      (each) => `${each.at(0).value ?? first} to ${each.at(1).value ?? last}`,
    );
    return place.given && `${noun}: ${spans.join(", ")} ${unit ?? ""}`.trim();
  };
  return node;
}

/** All that can have recorded a trace, as [its key in `data`, its name]. An amplifier's come first. */
function recordersOf(problem) {
  const named = (key, list) => list.entries().map((each) => [key, each.at("name").value]);
  return [
    ...named("clamp", problem.at("clamps")),
    ...named("probe", problem.at("pipettes")),
    ...named("probe", problem.at("output", "probes")),
  ];
}

function recorderField(entry, problem) {
  const [key, choices] = [entry.at("clamp").given ? "clamp" : "probe", recordersOf(problem)];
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
  const [data, problem] = [request.at("data"), request.at("problem")];
  // An empty value is refused. One that is left out would fall back on another trace's stimulus.
  const own = (place) =>
    row(
      null,
      signalField(place, `Its own ${describe(place.path.at(-1)).name}`, "needed", { empty: "", without: "" }),
    );
  const cells = (entry) => {
    const value = entry.at("value");
    const isFile = value.at("waveform").given;
    const sweeps = value.at("sweep").given ? value.at("sweep") : entry.at("sweeps");
    return [
      attachment(value, sourceName(value.value ?? {})),
      row(null, textField(entry.at("name"), "Name"), recorderField(entry, problem)),
      isFile && columnField(value.at("column"), value, "Column"),
      isFile &&
        (hasSweeps(value) || sweeps.given) &&
        optionalListField(sweeps, value.at("sweep").given ? "Sweep, or mean of" : "Sweeps", {
          placeholder: "0, 1",
          wide: false,
          read: listOfIds,
        }),
      intervalFields(entry.at("window"), "Window", units.t, ["the start", "the end"]),
      intervalFields(entry.at("baseline"), "Baseline", units.t, ["none", "none"]),
      valueField(entry.at("weight"), "Weight", "1"),
      entry.at("set").keys.map((path) => own(entry.at("set", path))),
      isFile && fileOptions(value, { timed: entry }),
    ];
  };
  data.value ??= [];
  const add = ({ id }) => addTrace(request, id);
  return [
    entryList(data, "trace", cells),
    element(
      "div",
      { class: "adders" },
      fileButton(data, "Add a recording…", "waveforms", add, { class: "quiet" }),
    ),
  ];
}

/** Adds a file to a fit's data. The first is taken as the answer to the problem's own stimulus. */
export function addTrace(request, waveform) {
  const [data, problem] = [request.at("data"), request.at("problem")];
  const [first] = data.entries();
  if (first) return data.append(traceLike(first, waveform, problem));
  const [[key, name] = ["probe"]] = recordersOf(problem);
  return data.append({ [key]: name, value: { waveform } });
}

/** A trace from another file, recorded as `first` was. Its stimulus is left for the user to give. */
function traceLike(first, waveform, problem) {
  const key = first.at("clamp").given ? "clamp" : "probe";
  const lists = key === "clamp" ? ["clamps"] : ["pipettes", "point_sources"];
  const electrodes = lists.filter((list) => problem.at(list).given).map((list) => `${list}[0].value`);
  const paths = first.at("set").given ? first.at("set").keys : electrodes.slice(0, 1);
  const set = Object.fromEntries(paths.map((path) => [path, ""]));
  return { [key]: first.at(key).value, value: { waveform }, ...timesLike(first), set };
}
