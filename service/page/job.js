// The job on show: its progress while it runs, then its result.

import { followJob, hasEnded, jobPath, post } from "./api.js";
import { button, byId, element, fill, hint, notice } from "./dom.js";
import { downloadLinks } from "./downloads.js";
import { duration, jobName, KIND_NAMES, moment } from "./format.js";
import { discardCharts, plotlyLoaded } from "./results/chart.js";
import { getResult, OUTLINES, probeNames, requestOf } from "./results/fetching.js";
import { showSolve } from "./results/solve.js";
import { showStudy } from "./results/study.js";
import { showSweep } from "./results/sweep.js";

const VIEWS = { solve: showSolve, sweep: showSweep, convergence: showStudy };

let showing = new AbortController();

/** Shows a job in place of the one before. Without an id, shows the welcome. */
export async function showJob(id, { onEdit, onEnd }) {
  showing.abort();
  showing = new AbortController();
  const { signal } = showing;
  const onError = (error) => signal.aborted || fill(byId("job-error"), notice("error", error.message));
  reset(id);
  if (!id) return;
  byId("cancel").onclick = () => post(jobPath(id, "cancel")).catch(onError);
  try {
    const job = await followJob(id, { signal, onChange: showState, onOutage });
    onEnd();
    if (job.status === "succeeded") await showResult(job, { signal, onEdit, onError });
  } catch (error) {
    if (!signal.aborted && !byId("result").querySelector(".plot")) fill(byId("result"));
    onError(error);
  } finally {
    if (!signal.aborted) byId("job").ariaBusy = null;
  }
}

function reset(id) {
  discardCharts(byId("result"));
  for (const part of ["job-facts", "job-status", "job-error", "result", "job-actions"]) fill(byId(part));
  byId("job-label").textContent = "Job";
  byId("job").ariaBusy = "true";
  byId("job").hidden = !id;
  byId("welcome").hidden = Boolean(id);
  byId("job-running").hidden = true;
  document.title = "fracable";
}

function showState(job) {
  const seconds = job.summary?.seconds;
  const facts = [
    KIND_NAMES[job.kind],
    moment(job.created_at),
    seconds != null && `computed in ${duration(seconds)}`,
  ];
  document.title = `${jobName(job)} · fracable`;
  byId("job-label").textContent = byId("job-label").title = jobName(job);
  byId("job-facts").textContent = facts.filter(Boolean).join(" · ");
  const status = byId("job-status");
  if (status.textContent !== job.status) status.textContent = job.status; // each change is read aloud
  status.className = `status ${job.status}`;
  byId("job-running").hidden = hasEnded(job);
  byId("job-progress").value = job.progress;
  byId("job-percent").textContent = `${Math.floor(100 * job.progress)}%`;
  fill(byId("job-error"), job.error && notice("error", job.error));
}

function onOutage() {
  fill(byId("job-error"), notice("warning", "The service does not answer. Trying again."));
}

async function showResult(job, { signal, onEdit, onError }) {
  if (!VIEWS[job.kind]) {
    fill(byId("job-actions"), downloadLinks(job, onError));
    return fill(byId("result"), hint("This page cannot draw such a result. The PNG shows it."));
  }
  const edit = () => requestOf(job).then(onEdit).catch(onError);
  // The files are offered first: they are of use even if the result cannot be drawn.
  fill(
    byId("job-actions"),
    downloadLinks(job, onError),
    button("Edit this problem", edit, { class: "apart" }),
  );
  fill(byId("result"), hint("Loading the result…"));
  const [result] = await Promise.all([getResult(job, OUTLINES[job.kind], signal), plotlyLoaded]);
  signal.throwIfAborted();
  if (job.kind !== "convergence" && !probeNames(result).length)
    byId("job-actions").querySelector("[download$=csv]").remove();
  await VIEWS[job.kind](byId("result"), result, { more: (query) => getResult(job, query, signal), onError });
}
