// Starts the page, and joins its parts: the editor, the bench with the user's files, the job and the
// recent jobs.

import { jobInAddress, linkTo } from "./address.js";
import { getJson, post } from "./api.js";
import * as bench from "./bench/bench.js";
import { byId } from "./dom.js";
import * as draft from "./draft.js";
import * as editor from "./editor/editor.js";
import { clearFaults, faultsIn } from "./editor/faults.js";
import { kindOf, Place, problemOf } from "./editor/paths.js";
import { prepared } from "./editor/sending.js";
import { markOutdated, showJob } from "./job.js";
import { askForKey, currentKey } from "./key.js";
import { recall, remember } from "./memory.js";
import { refreshRecent } from "./recent.js";
import { asCurl, asPython, copy } from "./snippets.js";

/** A listener whose errors appear in the editor. */
const reporting = (act) => async (event) => {
  event?.preventDefault();
  try {
    await act(event);
  } catch (error) {
    editor.showError(error);
  }
};

const outgoing = () => prepared(editor.current(), draft.title());

async function solve() {
  if (byId("solve").ariaBusy) return;
  byId("solve").ariaBusy = "true";
  try {
    const [request, state] = [outgoing(), draft.state()];
    clearFaults();
    const job = await post(kindOf(request), JSON.stringify(request), { "Content-Type": "application/json" });
    draft.markSent(state.body);
    remember("requests", job.id, { ...state, safe: undefined });
    location.hash = linkTo(job.id);
  } catch (error) {
    markOutdated();
    throw error;
  } finally {
    byId("solve").ariaBusy = null;
  }
}

/** Marks the field that the `error` of a job, or of one `cell` of it, is about, if the editor holds its request. */
function blameField({ error, cell }, body) {
  if (!error || !body || !draft.holds(body)) return;
  const faults = faultsIn(error, cell === undefined ? problemOf(body) : new Place(body, ["cells", cell]));
  if (faults.length) editor.showError({ faults });
}

function openAddress() {
  const onEdit = async (request, job) => {
    if (!draft.holds(request.body) && !(await draft.replace(request))) return;
    bench.unfold();
    byId("example").focus();
    blameField(job, editor.current());
  };
  const onEnd = (job) => {
    refreshRecent();
    blameField(job, recall("requests", job.id)?.body);
  };
  if (jobInAddress()) bench.fold();
  showJob(jobInAddress(), { onEdit, onEnd, addProbe: bench.addProbe });
  refreshRecent();
}

async function start() {
  byId("change-key").hidden = currentKey() === null;
  openAddress();
  draft.start(await getJson("page/examples.json"));
  if (jobInAddress()) bench.fold();
}

byId("editor").addEventListener("submit", reporting(solve));
// The second click of a double click may come after the service has accepted the first.
addEventListener(
  "click",
  (event) =>
    event.detail > 1 &&
    event.target.form === byId("editor") &&
    event.target.type === "submit" &&
    event.preventDefault(),
);
byId("copy-curl").addEventListener(
  "click",
  reporting(({ target }) => copy(asCurl(outgoing()), target)),
);
byId("copy-python").addEventListener(
  "click",
  reporting(({ target }) => copy(asPython(outgoing()), target)),
);
byId("help").addEventListener("click", () => byId("help-dialog").showModal());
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
