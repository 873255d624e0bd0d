// Where the request in the editor came from, what it is called, and whether it has edits that would be lost.

import { answerTo, byId, fill, option } from "./dom.js";
import * as editor from "./editor/editor.js";
import { labelOf, same } from "./editor/paths.js";
import { description } from "./editor/sending.js";

const STORED_AS = `fracable draft ${location.pathname}`;

let examples = [];
/**
 * `name` is that of the example, if any, and `isOwnCell` says that the user's file started the problem.
 * `origin` is the request before any edit, and `safe` the last that can be had again.
 */
let draft = { origin: {}, safe: {} };

export const isOwnCell = () => Boolean(draft.isOwnCell);

/** Whether the editor holds this request. Both are first passed through `part`. */
export function holds(request, part = (body) => body) {
  try {
    return same(part(editor.current()), part(request));
  } catch {
    return false;
  }
}

/** The name of a request without a label. An example's title states its values, so any edit ends it. */
export function title(body = editor.current()) {
  const example = same(body, draft.origin) && examples.find(({ name }) => name === draft.name);
  return example ? example.label : description(body);
}

export const markSent = (body) => (draft = { ...draft, safe: body });

/** The editor and the draft as they stand, for `replace`. */
export const state = () => ({ ...draft, ...editor.state() });

/**
 * Puts a request in the editor, after asking if that would lose edits. `lost(body)` is the part of a request
 * that is not carried over. Resolves to whether it did.
 */
export async function replace(request, lost) {
  if (!holds(draft.safe, lost) && (await answerTo(byId("discard-dialog"))) !== "discard") {
    showSource();
    return false;
  }
  open(request);
  return true;
}

function open({ name, isOwnCell, body, origin = body, safe, standIn, typed }) {
  // The form may write a short form out in full, which is no edit.
  editor.load(body, { standIn });
  const loaded = structuredClone(editor.current());
  draft = { name, isOwnCell, origin: same(origin, body) ? loaded : origin, safe: safe ?? loaded };
  if (typed !== undefined) editor.load(body, { typed });
  showSource();
  showTitle(loaded);
}

function showSource() {
  const example = examples.find(({ name }) => name === draft.name);
  const choices = examples.map((each) => option(each.name, each.label, each === example));
  fill(byId("example"), !example && option("", "Your own problem"), choices);
  byId("about").textContent = example?.about ?? "";
}

function showTitle(body) {
  const field = byId("editor").elements.namedItem(labelOf(body).name);
  if (field) field.placeholder = title(body);
}

function unlabelled({ name, body }) {
  const copy = structuredClone(body);
  labelOf(copy).value = undefined;
  return { name, body: copy };
}

export function start(offered) {
  examples = offered;
  open(JSON.parse(sessionStorage.getItem(STORED_AS)) ?? unlabelled(examples[0]));
  editor.watch(showTitle);
  addEventListener("pagehide", keep);
  addEventListener("beforeunload", (event) => keep() || holds(draft.safe) || event.preventDefault());
  byId("example").addEventListener("change", ({ target }) =>
    replace(unlabelled(examples.find(({ name }) => name === target.value))),
  );
}

/** Stores the draft for a reload. Gives false if it is too large. */
function keep() {
  try {
    sessionStorage.setItem(STORED_AS, JSON.stringify(state()));
    return true;
  } catch {
    return false;
  }
}
