// The form for `characterize`: cells and their recordings. The service finds whatever is left empty.

import { element, hint } from "../dom.js";
import { rounded } from "../format.js";
import {
  action,
  attachment,
  checkField,
  choiceField,
  entryList,
  fold,
  labelled,
  optionalListField,
  row,
  textField,
  valueField,
} from "./controls.js";
import { intervalFields, timesLike } from "./fit.js";
import { cellName, preparation, regions } from "./model/membrane.js";
import { isObject } from "./paths.js";
import { columnField, fileButton, fileOptions, hasSweeps, signalField, sourceName } from "./signal.js";
import { listOfIds, numberOrExpression } from "./typing.js";

const FOUND = "automatic";
const CLAMPS = [
  [undefined, "Automatic"],
  ["current", "Current clamp"],
  ["voltage", "Voltage clamp"],
];
const PULSE = /^(?:([-+\d.e]+) \+ )?([-+\d.e]+)\*pulse\(t, ([-+\d.e]+), ([-+\d.e]+)\)$/;
/** For each kind of box, the units that may be typed, with the factor that gives nA, mV or ms. */
const UNITS = { pA: { pA: 1e-3, nA: 1 }, mV: { mV: 1, V: 1e3 }, ms: { ms: 1, s: 1e3 } };

export function cellList(request) {
  const cells = request.at("cells");
  const recordings = cells.entries().flatMap((cell) => cell.at("recordings").entries());
  const isOneCell = cells.entries().length === 1;
  const regroup = (together) => {
    const [first, all] = [cells.at(0).value, recordings.map(({ value }) => value)];
    cells.value = together ? [{ ...first, recordings: all }] : all.map((each) => ({ recordings: [each] }));
  };
  return [
    hint("Whatever is left empty is found from the file, and the result says how."),
    recordings.length > 1 &&
      row(null, checkField(request.at("together"), "All these files are of one cell", isOneCell, regroup)),
    entryList(cells, "cell", (cell) => cellFields(cell, { open: recordings.length === 1 })),
  ];
}

function cellFields(cell, { open }) {
  const [recordings, morphology] = [cell.at("recordings"), cell.at("morphology")];
  const entries = recordings.entries();
  const addRecording = ({ id }) => recordings.append({ waveform: id, ...timesLike(recordings.at(0)) });
  const dropMorphology = () => (morphology.value = cell.at("regions").value = undefined);
  const more = [
    row(null, textField(cell.at("name"), "Name"), valueField(cell.at("filter_hz"), "Filter (Hz)", FOUND)),
    morphology.given && [row(null, preparation(morphology)), regions(cell.at("regions"))],
  ];
  return [
    entries.map((entry, index) => [
      attachment(
        entry,
        sourceName(entry.at("samples").value ?? entry.value ?? {}),
        entries.length > 1 && action("Remove", () => recordings.removeAt(index)),
      ),
      fold("Sweeps, stimulus and times", recordingFields(entry), { key: entry.name, open, minor: true }),
    ]),
    morphology.given &&
      attachment(morphology, `Morphology: ${cellName(morphology.value)}`, action("Remove", dropMorphology)),
    fold("More on this cell", element("div", { class: "entries" }, more), { key: cell.name, minor: true }),
    element(
      "div",
      { class: "adders" },
      fileButton(recordings, "Add a recording…", "waveforms", addRecording, { class: "quiet" }),
      !morphology.given &&
        fileButton(
          morphology,
          "Add a morphology…",
          "morphologies",
          ({ id }) => (morphology.value = { file: id }),
          {
            class: "quiet",
          },
        ),
    ),
  ];
}

function recordingFields(entry) {
  const [isFile, stimulus] = [entry.at("waveform").given, entry.at("stimulus")];
  const unit = { current: "nA", voltage: "mV" }[entry.at("clamp").value] ?? "nA or mV";
  return row(
    null,
    isFile &&
      hasSweeps(entry) &&
      optionalListField(entry.at("sweeps"), "Sweeps", { placeholder: FOUND, wide: false, read: listOfIds }),
    choiceField(entry.at("clamp"), "Mode", CLAMPS),
    isFile &&
      element(
        "div",
        { class: "row" },
        columnField(entry.at("column"), entry, "Response"),
        columnField(entry.at("stimulus_column"), entry, "Column of the stimulus"),
      ),
    row(null, signalField(stimulus, `Stimulus (${unit})`, "from the file", { without: undefined })),
    !isObject(stimulus.value) && pulseBoxes(entry),
    intervalFields(entry.at("window"), "Window", "ms", [FOUND, FOUND]),
    intervalFields(entry.at("baseline"), "Baseline", "ms", [FOUND, FOUND]),
    isFile && fileOptions(entry, { timed: entry }),
  );
}

/**
 * Boxes that write a pulse as the stimulus. While one is empty or unreadable, so is the expression, and the
 * service refuses it. They also fix the mode, which gives the height its unit.
 */
function pulseBoxes(entry) {
  const [stimulus, isVoltage] = [entry.at("stimulus"), entry.at("clamp").value === "voltage"];
  const parts = [
    ...(isVoltage ? [["Held at", "mV"]] : []),
    isVoltage ? ["Step", "mV"] : ["Pulse", "pA"],
    ["On at", "ms"],
    ["Off at", "ms"],
  ];
  const boxes = parts.map(() => element("input", { autocomplete: "off", oninput: write }));
  const complaint = element("p", { class: "complaint", role: "status" });
  const node = element(
    "div",
    { class: "row pulse tight" },
    hint("Or, for a file without its stimulus:"),
    parts.map(([name, unit], index) => labelled({}, `${name} (${unit})`, boxes[index])),
    complaint,
  );
  const fieldOf = (place) => node.closest("form").elements.namedItem(place.name);

  function write() {
    const values = boxes.map(({ value }, index) => inUnits(value, parts[index][1]));
    const bad = boxes.findIndex(({ value }, index) => value.trim() && values[index] === undefined);
    complaint.textContent = bad < 0 ? "" : `“${boxes[bad].value}” is not a number of ${parts[bad][1]}.`;
    const [off, on, height, held] = values.map((value) => value ?? "?").reverse();
    const expression = `${isVoltage ? `${held} + ` : ""}${height}*pulse(t, ${on}, ${off})`;
    stimulus.value = boxes.some(({ value }) => value.trim()) ? expression : undefined;
    fieldOf(stimulus).value = stimulus.value ?? "";
    if (stimulus.given) fieldOf(entry.at("clamp")).value = entry.at("clamp").value ??= "current";
  }

  function show() {
    const [, held, ...rest] = String(stimulus.value).match(PULSE) ?? [];
    const values = isVoltage ? [held ?? 0, ...rest] : held ? [] : rest;
    boxes.forEach((box, index) => {
      const unit = parts[index][1];
      box.value = rest.length && values.length ? rounded(values[index] / UNITS[unit][unit], 12) : "";
    });
  }

  node.describe = () => null; // the stimulus's own field is listed
  show();
  queueMicrotask(() => node.isConnected && fieldOf(stimulus).addEventListener("input", show));
  return node;
}

/** A number that was typed into a box for `unit`, perhaps with a unit of its own, in nA, mV or ms. */
function inUnits(typed, unit) {
  const [, digits, own] = typed.trim().match(/^(.*?)\s*([a-z]*)$/i);
  const value = numberOrExpression(digits);
  const [, factor] = Object.entries(UNITS[unit]).find(([name]) => name === (own || unit)) ?? [];
  return typeof value === "number" && factor ? rounded(value * factor, 12) : undefined;
}
