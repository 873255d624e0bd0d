// Starts the page, and joins its parts: examples, editor, job and recent jobs.

import { jobInAddress, linkTo } from "./address.js";
import { getJson, post } from "./api.js";
import { byId, fill, option } from "./dom.js";
import * as editor from "./editor/editor.js";
import { clearFaults } from "./editor/faults.js";
import { kindOf } from "./editor/paths.js";
import { showJob } from "./job.js";
import { askForKey, currentKey } from "./key.js";
import { refreshRecent } from "./recent.js";
import { asCurl, asPython, copy } from "./snippets.js";

const DRAFT = `fracable draft ${location.pathname}`;

let examples = [];

/** A listener whose errors appear in the editor. */
const reporting = (act) => async (event) => {
  event?.preventDefault();
  try {
    await act(event);
  } catch (error) {
    editor.showError(error);
  }
};

/** Loads a request: the named example, or a job's own. */
function edit({ name, body }) {
  const example = examples.find((candidate) => candidate.name === name);
  const choices = examples.map((each) => option(each.name, each.label, each === example));
  fill(byId("example"), !example && option("", "The problem of an earlier job"), choices);
  byId("about").textContent = example?.about ?? "";
  editor.load(body);
}

async function solve() {
  if (byId("solve").ariaBusy) return;
  byId("solve").ariaBusy = "true";
  try {
    const body = editor.current();
    clearFaults();
    const job = await post(kindOf(body), JSON.stringify(body), { "Content-Type": "application/json" });
    location.hash = linkTo(job.id);
  } finally {
    byId("solve").ariaBusy = null;
  }
}

function openAddress() {
  const onEdit = (body) => {
    edit({ body });
    byId("example").focus();
  };
  showJob(jobInAddress(), { onEdit, onEnd: refreshRecent });
  refreshRecent();
}

function keepDraft() {
  try {
    sessionStorage.setItem(DRAFT, JSON.stringify({ name: byId("example").value, body: editor.current() }));
  } catch {
    // Unreadable or too large to keep: the draft before it stays.
  }
}

async function start() {
  byId("change-key").hidden = currentKey() === null;
  openAddress();
  examples = await getJson("page/examples.json");
  edit(JSON.parse(sessionStorage.getItem(DRAFT)) ?? examples[0]);
  addEventListener("pagehide", keepDraft);
}

byId("example").addEventListener("change", ({ target }) =>
  edit(examples.find(({ name }) => name === target.value)),
);
byId("editor").addEventListener("submit", reporting(solve));
byId("copy-curl").addEventListener(
  "click",
  reporting(({ target }) => copy(asCurl(editor.current()), target)),
);
byId("copy-python").addEventListener(
  "click",
  reporting(({ target }) => copy(asPython(editor.current()), target)),
);
byId("change-key").addEventListener(
  "click",
  async () => (await askForKey({ refused: false })) && openAddress(),
);
addEventListener("hashchange", () => {
  openAddress();
  const { top } = byId("job").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("job").scrollIntoView(); // on a phone it is far below the form
});

reporting(start)();
