// The control for a value in time: an expression, samples, or an uploaded file.

import { button, byId, element } from "../dom.js";
import { count, rounded, withUnit } from "../format.js";
import { fileName, knownUpload, upload } from "../uploads.js";
import {
  action,
  attachment,
  choiceField,
  fold,
  formulaField,
  input,
  redraw,
  row,
  valueField,
} from "./controls.js";
import { clearFaults, showFaultAt } from "./faults.js";
import { isObject, kindOf } from "./paths.js";
import { listOfIds, valueOfProduct } from "./typing.js";

/** `empty` is its value while nothing is typed, and `without` its value once a file is removed. */
export function signalField(place, label, placeholder, options = { without: 0 }) {
  const { empty, without } = options;
  if (!isObject(place.value)) {
    const use = ({ id, sweeps }) =>
      (place.value = { waveform: id, ...(sweeps > 1 && kindOf(place.root) !== "fit" && { sweep: 0 }) });
    const attributes = { "aria-label": `File for ${label}`, title: "Upload a recorded trace" };
    const opener = fileButton(place, "File…", "waveforms", use, attributes);
    return element("div", { class: "signal" }, formulaField(place, label, placeholder, empty), opener);
  }
  const isFile = place.at("waveform").given;
  const discard = action(
    isFile ? "Remove file" : "Remove samples",
    () => (place.value = without),
    place.name,
  );
  return [
    attachment(place, `${label}: ${sourceName(place.value)}`, discard),
    isFile && [
      hasSweeps(place) && sweepField(place.at("sweep")),
      columnField(place.at("column"), place, "Column"),
      fileOptions(place),
    ],
    choiceField(place.at("interpolation"), "Between samples", [
      [undefined, "Automatic"],
      ["linear", "Linear"],
      ["previous", "Hold"],
    ]),
  ];
}

export function sourceName({ waveform, times }) {
  if (waveform === undefined) return count(times?.length ?? 1, "sample");
  const rows = knownUpload(waveform)?.rows;
  return rows ? `${fileName(waveform)}, ${count(rows, "row")}` : fileName(waveform);
}

export const hasSweeps = (place) => knownUpload(place.at("waveform").value)?.sweeps !== 1;

/** One sweep, or several to average. */
function sweepField(place) {
  const parse = (typed) => (typed.includes(",") ? listOfIds(typed) : listOfIds(typed)[0]);
  const placeholder = kindOf(place.root) === "fit" ? "as the data" : "from 0";
  return input(place, "Sweep", { parse, shown: [place.value ?? []].flat().join(", "), placeholder });
}

export function columnField(place, file, label) {
  const columns = knownUpload(file.at("waveform").value)?.columns ?? [];
  const choices = columns.map(({ name, unit }, index) => [
    place.value === name ? name : index,
    withUnit(name, unit),
  ]);
  return choiceField(place, label, [[undefined, "Automatic"], ...choices]);
}

/** The keys that few files need. The window and the baseline of `timed` stay on the same samples. */
export function fileOptions(place, { timed } = {}) {
  const fields = row(
    null,
    columnField(place.at("time_column"), place, "Time column"),
    valueField(place.at("dt"), "Interval dt", "from the file"),
    valueField(place.at("time_scale"), "Time scale", "1"),
    valueField(place.at("scale"), "Scale", "1"),
  );
  let stretch = stretchOf(place);
  fields.addEventListener("input", ({ target }) => {
    const now = stretchOf(place);
    if (!timed || !(now > 0 && now < Infinity)) return;
    for (const end of ["window", "baseline"].flatMap((key) => numbersIn(timed.at(key)))) {
      if (stretch > 0) end.value = rounded((end.value * now) / stretch, 12);
      target.form.elements.namedItem(end.name).value = end.value;
    }
    stretch = now;
  });
  return fold("Times and scale", fields, { key: `file ${place.name}`, minor: true });
}

/** The factor from a file's own times, or else its rows, to the times of the request. */
export function stretchOf(place) {
  const hasTimes = knownUpload(place.at("waveform").value)?.duration != null;
  const factors = hasTimes ? ["time_scale"] : ["time_scale", "dt"];
  return factors.reduce((product, key) => product * valueOfProduct(place.at(key).value ?? 1), 1);
}

const numbersIn = (place) =>
  Array.isArray(place.value)
    ? place.entries().flatMap(numbersIn)
    : typeof place.value === "number"
      ? [place]
      : [];

/** A button that uploads a file to `route`, and gives its description to `use`. A refusal shows at `place`. */
export function fileButton(place, text, route, use, attributes) {
  const opener = button(text, () => picker.click(), attributes);
  const picker = element("input", {
    type: "file",
    name: `upload ${place.name}`,
    hidden: true,
    onchange: send,
  });

  async function send() {
    const [file] = picker.files;
    if (!file) return;
    clearFaults();
    opener.disabled = true;
    try {
      use(await upload(route, file));
      redraw(byId("fields"), place.at("column").name);
    } catch (error) {
      showFaultAt(place.path, `${file.name}: ${error.message}`)?.focus();
    } finally {
      opener.disabled = false;
      picker.value = "";
    }
  }

  return [opener, picker];
}
