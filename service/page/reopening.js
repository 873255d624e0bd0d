// Bringing a job back into the editor.

import { getJson, jobPath } from "./api.js";
import { unfitted } from "./bench/requests.js";
import { labelOf, Place, undotted, write } from "./editor/paths.js";
import { unprepared, withIds } from "./editor/sending.js";
import { rounded } from "./format.js";
import { recall } from "./memory.js";
import { getResult, GLANCE, withWholeProblem } from "./results/fetching.js";

const NOT_KEPT = 409;

const received = (job) => getJson(jobPath(job.id, "request"));

/** The request as it stood in this tab, or else as the service received it. */
const sentFor = async (job) => recall("requests", job.id) ?? { body: unprepared(await received(job)) };

/** Where the service has kept no request, the result of a solve, a sweep or a study still tells it. */
export async function requestOf(job) {
  try {
    return await sentFor(job);
  } catch (error) {
    const isTold = job.status === "succeeded" && !["fit", "characterize"].includes(job.kind);
    if (error.status !== NOT_KEPT || !isTold) throw error;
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
  return { body };
}

/** The fit that `characterize` built for a cell. Its starts move into the problem, where the form shows them. */
export async function fitOf(job, cell) {
  const { uploads } = await received(job).catch((error) =>
    error.status === NOT_KEPT ? {} : Promise.reject(error),
  );
  const body = withIds(cell.request, uploads);
  labelOf(body).value = undefined;
  for (const trace of body.data)
    trace.window = trace.window.map((ends) => ends.map((end) => rounded(end, 14)));
  for (const [path, entry] of Object.entries(body.free)) {
    if (entry.start !== undefined) new Place(body, ["problem", ...undotted(path)]).value = entry.start;
    delete entry.start;
  }
  return { body };
}
