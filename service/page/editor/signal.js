// The control for a value in time: an expression, samples, or an uploaded file.

import { button, byId, element } from "../dom.js";
import { count, withUnit } from "../format.js";
import { fileName, knownUpload, upload } from "../uploads.js";
import {
  action,
  attachment,
  choiceField,
  fold,
  formulaField,
  input,
  listOfValues,
  redraw,
  row,
  valueField,
} from "./controls.js";
import { clearFaults, showFaultAt } from "./faults.js";
import { isObject, kindOf } from "./paths.js";

export function signalField(place, label, placeholder) {
  if (!isObject(place.value)) {
    const formula = formulaField(place, label, placeholder);
    return element("div", { class: "signal" }, formula, uploadButton(place, label));
  }
  const isFile = place.at("waveform").given;
  const discard = action(isFile ? "Remove file" : "Remove samples", () => (place.value = 0), place.name);
  return [
    attachment(place, `${label}: ${sourceName(place.value)}`, discard),
    isFile && [
      hasSweeps(place) && sweepField(place.at("sweep")),
      columnField(place.at("column"), place, "Column"),
      fileOptions(
        place,
        choiceField(place.at("interpolation"), "Between samples", [
          [undefined, "Automatic"],
          ["linear", "Linear"],
          ["previous", "Hold"],
        ]),
      ),
    ],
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
  const parse = (typed) => (typed.includes(",") ? listOfValues(typed) : listOfValues(typed)[0]);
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

/** The keys that few files need are folded away until one is in use. */
export function fileOptions(place, ...more) {
  const inUse = ["time_column", "dt", "scale", "time_scale", "interpolation"].some(
    (key) => place.at(key).given,
  );
  const fields = row(
    null,
    columnField(place.at("time_column"), place, "Time column"),
    valueField(place.at("dt"), "Interval dt", "from the file"),
    valueField(place.at("time_scale"), "Time scale", "1"),
    valueField(place.at("scale"), "Scale", "1"),
    more,
  );
  return fold("Times and scale", fields, { key: place.name, open: inUse, minor: true });
}

function uploadButton(place, label) {
  const opener = button("File…", () => picker.click(), {
    "aria-label": `File for ${label}`,
    title: "Upload a recorded trace",
  });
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
      const { id, sweeps } = await upload("waveforms", file);
      place.value = { waveform: id, ...(sweeps > 1 && kindOf(place.root) !== "fit" && { sweep: 0 }) };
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
