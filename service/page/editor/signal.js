// The control for a side's or an electrode's `value`: an expression, samples, or an uploaded file.

import { post } from "../api.js";
import { button, element } from "../dom.js";
import { count, withUnit } from "../format.js";
import { action, choiceField, formulaField, redraw, valueField } from "./controls.js";
import { clearFaults, showFaultAt } from "./faults.js";
import { isObject } from "./paths.js";

/** What the service said of each file uploaded from this page, by its id. */
const uploads = new Map();

export function signalField(place, label, placeholder) {
  if (!isObject(place.value)) {
    return element(
      "div",
      { class: "signal" },
      formulaField(place, label, placeholder),
      uploadButton(place, label),
    );
  }
  const discard = action("Remove file", () => (place.value = 0), place.name);
  if (!place.at("waveform").given) {
    discard.textContent = "Remove samples";
    return attachment(place, `${label}: ${count(place.value.times?.length ?? 1, "sample")}`, discard);
  }
  const upload = uploads.get(place.value.waveform);
  const title = upload ? `${upload.file}, ${count(upload.rows, "row")}` : `upload ${place.value.waveform}`;
  return [attachment(place, `${label}: ${title}`, discard), uploadOptions(place, upload?.columns ?? [])];
}

const attachment = (place, text, discard) =>
  element(
    "div",
    { class: "cell wide", "data-path": place.name },
    element("p", { class: "attachment" }, element("span", {}, text), discard),
  );

function uploadOptions(place, columns) {
  const choices = [
    [undefined, "Automatic"],
    ...columns.map(({ name, unit }, index) => [index, withUnit(name, unit)]),
  ];
  return [
    choiceField(place.at("column"), "Column", choices),
    choiceField(place.at("time_column"), "Time column", choices),
    choiceField(place.at("interpolation"), "Between samples", [
      [undefined, "Linear"],
      ["previous", "Hold"],
    ]),
    valueField(place.at("dt"), "Interval dt", "from the file"),
    valueField(place.at("scale"), "Scale", "1"),
    valueField(place.at("time_scale"), "Time scale", "1"),
  ];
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
      const upload = await post("waveforms", file, { "Content-Type": "application/octet-stream" });
      uploads.set(upload.id, { ...upload, file: file.name });
      place.value = { waveform: upload.id };
      redraw(document.getElementById("fields"), place.at("column").name);
    } catch (error) {
      showFaultAt(place.path, `${file.name}: ${error.message}`)?.focus();
    } finally {
      opener.disabled = false;
      picker.value = "";
    }
  }

  return [opener, picker];
}
