// Nothing in a request is hidden: a folded heading lists what is set under it, and every key gets a control.

import { element, factList, fill, hint } from "../dom.js";
import { count, shortened } from "../format.js";
import { action, attachment, checkField, listField, row, valueField } from "./controls.js";
import { isObject } from "./paths.js";

const MOST_LISTED = 16;
const LONGEST_VALUE = 40;
const MOST_OTHERS = 60;
/** A larger part that the form does not know is shown as one line. */
const MOST_SPREAD_OUT = 30;
/** The keys for which an attachment's line stands. */
const ATTACHED = new Set(["waveform", "times", "values", "file", "swc", "samples"]);

/** Writes into the heading of each fold what its controls hold. It shows while the fold is closed. */
export function summarizeFolds(root) {
  for (const details of root.querySelectorAll("details")) {
    const settings = [...details.children].slice(1).flatMap(settingsIn);
    const more = settings.length - MOST_LISTED;
    const shown = [...settings.slice(0, MOST_LISTED), ...(more > 0 ? [`and ${more} more`] : [])];
    fill(details.querySelector(".settings"), factList(shown));
  }
}

/** A node may word its own settings, by a method `describe`. */
function settingsIn(node) {
  if (node.describe) return node.describe() || [];
  if (node.matches(".cell")) return settingOf(node) || [];
  const settings = [...node.children].flatMap(settingsIn);
  return node.matches(".entry") && settings.length ? [settings.join(", ")] : settings;
}

function settingOf(cell) {
  const control = cell.querySelector("input, select");
  if (!control) return cell.querySelector(".attachment span")?.textContent;
  if (control.type === "checkbox") return control.dataset.setting;
  if (!control.value) return null;
  const label = cell.querySelector("label > span").textContent;
  const [, name, unit = ""] = label.match(/^(.*?)(?: \(([^\d)]*|1\/.*)\)| \(.*\))?$/);
  const value = shortened(control.selectedOptions?.[0].text ?? control.value, LONGEST_VALUE);
  return label === "Name" ? value : `${name}: ${value} ${unit}`.trim();
}

/** Controls for whatever `request` holds that none of `sections` has a control for. */
export function otherSettings(request, sections) {
  const all = (selector) => sections.flatMap((section) => [...section.querySelectorAll(selector)]);
  const pathsOf = (selector) => new Set(all(selector).map((node) => node.closest(".cell")?.dataset.path));
  const [fields, ticks, files] = ["input:not([type]), select", "[type=checkbox]", ".attachment"].map(pathsOf);
  const owners = new Set([...fields, ...ticks, ...files].flatMap((path = "") => ownersOf(path)));

  function unshown(place) {
    const { name, value } = place;
    if (!place.given || fields.has(name)) return [];
    const parts = Array.isArray(value) ? place.entries() : place.keys.map((key) => place.at(key));
    if (files.has(name)) return parts.filter(({ path }) => !ATTACHED.has(path.at(-1))).flatMap(unshown);
    if (typeof value !== "object") return ticks.has(name) ? [] : [place];
    const isWhole = name && !owners.has(name) && (isFlatList(value) || sizeOf(value) > MOST_SPREAD_OUT);
    return isWhole ? [place] : parts.flatMap(unshown);
  }

  const others = unshown(request).filter(({ name }) => name !== "$schema");
  if (!others.length) return null;
  return [
    row(null, others.slice(0, MOST_OTHERS).map(controlFor)),
    others.length > MOST_OTHERS && hint(`The JSON has ${others.length - MOST_OTHERS} more.`),
  ];
}

const ownersOf = (path) => Array.from(path.matchAll(/[.[]/g), ({ index }) => path.slice(0, index));

const isFlatList = (value) =>
  Array.isArray(value) && value.length > 0 && value.every((entry) => typeof entry !== "object");

const sizeOf = (value) =>
  isObject(value) || Array.isArray(value)
    ? Object.values(value).reduce((sum, each) => sum + sizeOf(each), 0)
    : 1;

function controlFor(place) {
  const [{ value }, label] = [place, place.name.replace(/^problem\./, "")];
  if (typeof value === "boolean") return checkField(place, label, value);
  if (typeof value !== "object") return element("div", { class: "other" }, valueField(place, label));
  if (isFlatList(value) && value.length <= MOST_SPREAD_OUT) return listField(place, label);
  const remove = action("Remove", () => (place.value = undefined));
  return attachment(place, `${label}: ${count(sizeOf(value), "value")}, to edit as JSON`, remove);
}
