// Errors, shown at the field that caused them.

import { byId, element, fill } from "../dom.js";
import { dotted, undotted } from "./paths.js";

export function clearFaults() {
  fill(byId("editor-errors"));
  for (const fault of byId("fields").querySelectorAll(".fault")) fault.remove();
  for (const control of byId("editor").querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

let faultsShown = 0;

/** Shows a message at the field of `path`, or of its nearest parent. Returns the control to focus, if any. */
export function showFaultAt(path, message) {
  const holders = [...byId("fields").querySelectorAll("[data-path]")];
  for (let depth = path.length; depth > 0; depth--) {
    const holder = holders.findLast((node) => node.dataset.path === dotted(path.slice(0, depth)));
    if (!holder) continue;
    const earlier = holder.matches(".cell") && holder.querySelector("[aria-invalid]");
    if (earlier) return earlier; // a list's first bad entry says enough
    const text = depth < path.length ? `${dotted(path)}: ${message}` : message;
    const fault = element("p", { class: "fault", id: `fault-${++faultsShown}` }, text);
    holder.append(fault);
    for (const section of byId("fields").querySelectorAll("details"))
      if (!section.open && section.contains(holder)) section.firstChild.click();
    const control = holder.querySelector("input, select, button") ?? Object.assign(fault, { tabIndex: -1 });
    if (holder.matches(".cell")) control.setAttribute("aria-invalid", "true");
    control.setAttribute("aria-describedby", fault.id);
    return control;
  }
  return null;
}

/**
 * A job or a cell that fails has a message but no list of faults. This finds the field that the message is
 * about, within `owner`.
 */
export function faultsIn(message, owner) {
  const subjects = message.matchAll(/(?:^|: )([a-z_]+(?:\[\d+\]|\.\w+)*)(?=[ :])/g);
  const places = Array.from(subjects, ([, name]) => owner.at(...undotted(name)));
  return places
    .filter((place) => place.given || /\brecordings\[/.test(place.name))
    .slice(0, 1)
    .map(({ name, path }) => ({ path: name, loc: path, message: message.replace(/^recordings\S*: /, "") }));
}
