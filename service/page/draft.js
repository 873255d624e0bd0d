// Where the request in the editor came from, and whether it has edits that would be lost.

import { answerTo, byId, fill, option } from "./dom.js";
import * as editor from "./editor/editor.js";
import { same } from "./editor/paths.js";

const STORED_AS = `fracable draft ${location.pathname}`;

let examples = [];
/**
 * `name` is that of the example, if any. `origin` is the request before any edit, and `safe` the last that
 * can be had again.
 */
let draft = { origin: {}, safe: {} };

export const origin = () => draft.origin;

export const isUneditedExample = () => Boolean(draft.name) && holds(draft.origin);

export function holds(request) {
  try {
    return same(editor.current(), request);
  } catch {
    return false;
  }
}

/** What a job's label counts edits from. Setting up one's own files, before their first run, is no edit. */
export const labelOrigin = () => (draft.isNew ? editor.current() : draft.origin);

export function markSent(body) {
  draft = { ...draft, safe: body, origin: draft.isNew ? body : draft.origin, isNew: false };
}

/** Makes the request as it stands a new problem of the user's own. */
export function restart() {
  draft = { ...draft, name: undefined, isNew: true };
  showSource();
}

/** Puts a request in the editor, after asking if that would lose edits. Resolves to whether it did. */
export async function replace(request) {
  if (!holds(draft.safe) && (await answerTo(byId("discard-dialog"))) !== "discard") {
    showSource();
    return false;
  }
  open(request);
  return true;
}

function open({ name, body, origin = body, safe, isNew }) {
  editor.load(body);
  // The form may have written a short form out in full, which is no edit.
  const loaded = structuredClone(editor.current());
  draft = { name, isNew, origin: same(origin, body) ? loaded : origin, safe: safe ?? loaded };
  showSource();
}

function showSource() {
  const example = examples.find(({ name }) => name === draft.name);
  const choices = examples.map((each) => option(each.name, each.label, each === example));
  fill(byId("example"), !example && option("", "Your own problem"), choices);
  byId("about").textContent = example?.about ?? "";
}

export function start(offered) {
  examples = offered;
  open(JSON.parse(sessionStorage.getItem(STORED_AS)) ?? examples[0]);
  addEventListener("pagehide", keep);
  byId("example").addEventListener("change", ({ target }) =>
    replace(examples.find(({ name }) => name === target.value)),
  );
}

function keep() {
  try {
    sessionStorage.setItem(STORED_AS, JSON.stringify({ ...draft, body: editor.current() }));
  } catch {
    // Unreadable or too large to keep: the draft before it stays.
  }
}
