// The job on show: its progress while it runs, then its result.

import { followJob, hasEnded, jobPath, post } from "./api.js";
import { button, byId, element, fill, hint, notice } from "./dom.js";
import { downloadLinks } from "./downloads.js";
import { duration, jobName, kindName, moment, outcomeOf } from "./format.js";
import { fitOf, fittedProblemOf, requestOf } from "./reopening.js";
import { showCells } from "./results/cells.js";
import { discardCharts, loadPlotly } from "./results/chart.js";
import { getResult, GLANCE, hasTable } from "./results/fetching.js";
import { showFit } from "./results/fit.js";
import { showSolve } from "./results/solve.js";
import { showStudy } from "./results/study.js";
import { showSweep } from "./results/sweep.js";

const VIEWS = {
  solve: showSolve,
  sweep: showSweep,
  convergence: showStudy,
  fit: showFit,
  characterize: showCells,
};
const EDITED = { fit: "this fit", characterize: "these cells" };

let showing = new AbortController();

/** Shows a job in place of the one before. Without an id, shows the welcome. */
export async function showJob(id, { onEdit, onEnd, addProbe }) {
  showing.abort();
  showing = new AbortController();
  const { signal } = showing;
  const onError = (error) => signal.aborted || fill(byId("job-error"), notice("error", error.message));
  reset(id);
  if (!id) return;
  loadPlotly().catch(onError);
  byId("cancel").onclick = () => post(jobPath(id, "cancel")).catch(onError);
  try {
    const job = await followJob(id, { signal, onChange: showState, onOutage });
    onEnd(job);
    // The files are offered first: they are of use even if the result cannot be drawn.
    const succeeded = job.status === "succeeded";
    fill(byId("job-actions"), succeeded && downloadLinks(job, onError), editing(job, { onEdit, onError }));
    if (succeeded) await showResult(job, { signal, onError, onEdit, addProbe });
  } catch (error) {
    if (!signal.aborted && !byId("result").querySelector(".plot")) fill(byId("result"));
    onError(error);
  } finally {
    if (!signal.aborted) byId("job").ariaBusy = null;
  }
}

/** After a refusal, the job on show must not pass for the answer to the refused request. */
export function markOutdated() {
  byId("job-outdated").hidden = false;
  if (byId("job-status").textContent !== "succeeded") return;
  Object.assign(byId("job-status"), { textContent: "earlier run", className: "status" });
}

function reset(id) {
  byId("job-outdated").hidden = true;
  discardCharts(byId("result"));
  for (const part of ["job-facts", "job-status", "job-error", "result", "job-actions"]) fill(byId(part));
  byId("job-label").textContent = "Job";
  byId("job").ariaBusy = "true";
  byId("job").hidden = !id;
  byId("welcome").hidden = Boolean(id);
  byId("job-running").hidden = byId("job-compiling").hidden = true;
  document.title = "fracable";
}

function showState(job) {
  const seconds = job.summary?.seconds;
  const facts = [
    kindName(job),
    moment(job.created_at),
    seconds != null && `computed in ${duration(seconds)}`,
  ];
  document.title = `${jobName(job)} · fracable`;
  byId("job-label").textContent = byId("job-label").title = jobName(job);
  byId("job-facts").textContent = facts.filter(Boolean).join(" · ");
  const [status, [outcome, look]] = [byId("job-status"), outcomeOf(job)];
  if (status.textContent !== outcome) status.textContent = outcome; // each change is read aloud
  status.className = look;
  byId("job-running").hidden = hasEnded(job);
  // It stays to the end, as the compiler works in several bursts.
  if (job.compiling || hasEnded(job)) byId("job-compiling").hidden = hasEnded(job);
  byId("job-progress").value = job.progress;
  byId("job-percent").textContent = `${Math.floor(100 * job.progress)}%`;
  fill(byId("job-error"), job.error && notice("error", job.error));
}

function onOutage() {
  fill(byId("job-error"), notice("warning", "The service does not answer. Trying again."));
}

function editing(job, { onEdit, onError }) {
  const offer = (text, load) =>
    button(text, () =>
      load(job)
        .then((request) => onEdit(request, job))
        .catch(onError),
    );
  return element(
    "div",
    { class: "buttons apart" },
    VIEWS[job.kind] && offer(`Edit ${EDITED[job.kind] ?? "this problem"}`, requestOf),
    job.kind === "fit" && job.status === "succeeded" && offer("Use the fitted problem", fittedProblemOf),
  );
}

async function showResult(job, { signal, onError, onEdit, addProbe }) {
  if (!VIEWS[job.kind])
    return fill(byId("result"), hint("This page cannot draw such a result. The PNG shows it."));
  fill(byId("result"), hint("Loading the result…"));
  const [glance] = await Promise.all([getResult(job, GLANCE, signal), loadPlotly()]);
  signal.throwIfAborted();
  if (!hasTable(glance)) byId("job-actions").querySelector("[download$=csv]").remove();
  const more = (query) => getResult(job, query, signal);
  const refine = (cell) =>
    fitOf(job, cell)
      .then((fit) => onEdit(fit, job))
      .catch(onError);
  const mend = (cell, error) =>
    requestOf(job)
      .then((request) => onEdit(request, { error, cell }))
      .catch(onError);
  await VIEWS[job.kind](byId("result"), glance, { id: job.id, more, onError, addProbe, refine, mend });
}
