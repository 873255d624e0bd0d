// Asking the service for no more of a result than can be seen. It thins the rest, and keeps the peaks.

import { getJson, jobPath } from "../api.js";

export const TRACE_POINTS = 2000;

const ONE_NODE = 1_000_000_000;

/** The first look at each kind of result: all but the bulk of it. */
export const OUTLINES = {
  solve: { stride: ONE_NODE, max_points: TRACE_POINTS },
  sweep: { max_points: 4 },
  convergence: { max_points: 4 },
};

export const getResult = (job, query, signal) =>
  getJson(`${jobPath(job.id, "result")}?${new URLSearchParams(query)}`, signal);

export function probeNames(result) {
  const solutions = result.members ?? [result];
  return [...new Set(solutions.flatMap(({ probes }) => Object.keys(probes?.values ?? {})))];
}

/** The request that repeats a job. A thinned result leaves long arrays out of its problem, so those are asked for. */
export async function requestOf(job) {
  const oneValue = job.kind === "solve" ? { frames: -1, stride: ONE_NODE } : {};
  let result = await getResult(job, { ...oneValue, max_points: 4 });
  if (JSON.stringify(result.problem).includes('{"dataset":')) result = await getResult(job, oneValue);
  const { label, problem, vary, rows } = result;
  if (job.kind === "solve") return problem;
  return { ...(label && { label }), problem, ...(vary ? { vary } : { grids: rows.map((row) => row.grid) }) };
}
