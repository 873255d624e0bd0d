// Bringing a job back into the editor.

import { getJson, jobPath } from "./api.js";
import { unfitted } from "./bench/requests.js";
import { undotted, write } from "./editor/paths.js";
import { withoutAddedFrames } from "./editor/sending.js";
import { jobName, rounded } from "./format.js";
import { recall } from "./memory.js";
import { getResult, GLANCE, withWholeProblem } from "./results/fetching.js";

const NOT_KEPT = 409;

/** The request as it stood in this tab, or else as the service received it. */
const sentFor = async (job) =>
  recall("requests", job.id) ?? { body: withoutAddedFrames(await getJson(jobPath(job.id, "request"))) };

/** Where the service has kept no request, a result still tells what was asked. That of a fit does not. */
export async function requestOf(job) {
  try {
    return await sentFor(job);
  } catch (error) {
    if (error.status !== NOT_KEPT || job.status !== "succeeded" || job.kind === "fit") throw error;
  }
  const { label, problem, vary, rows } = await withWholeProblem(job);
  if (job.kind === "solve") return { body: problem };
  const varied = vary ? { vary } : { grids: rows.map((row) => row.grid) };
  return { body: { ...(label && { label }), problem, ...varied } };
}

/** The result's own problem holds copies of the files, so the one that names them is preferred. */
export async function fittedProblemOf(job) {
  let sent;
  try {
    sent = await sentFor(job);
  } catch (error) {
    if (error.status !== NOT_KEPT) throw error;
    return { body: (await withWholeProblem(job)).problem };
  }
  const { parameters, problem } = await getResult(job, GLANCE);
  const body = unfitted(sent.body, problem);
  for (const [path, { value }] of Object.entries(parameters)) write(body, undotted(path), rounded(value, 6));
  return { body: { ...body, label: `Fitted: ${body.label ?? jobName(job)}` } };
}
