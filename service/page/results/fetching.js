// Asking the service for no more of a result than can be seen. It thins the rest, and keeps the peaks.

import { getJson, jobPath } from "../api.js";

export const TRACE_POINTS = 2000;

const ONE_NODE = 1_000_000_000;

/** The first look at a result, which tells what it holds. */
export const GLANCE = { max_points: 4 };

/** All of a solve but the bulk of its frames. */
export const solveOutline = (glance) => ({ ...fewValues(glance), max_points: TRACE_POINTS, stimuli: true });

function fewValues({ kind, problem, t }) {
  if (kind !== "solve") return {};
  if (!problem.morphology) return { stride: ONE_NODE };
  return t.length ? { frames: -1 } : {};
}

export const getResult = (job, query, signal) =>
  getJson(`${jobPath(job.id, "result")}?${new URLSearchParams(query)}`, signal);

export function hasTable(result) {
  const hasTraces = ({ probes, currents }) => currents || Object.keys(probes?.values ?? {}).length;
  return !["solve", "sweep"].includes(result.kind) || (result.members ?? [result]).some(hasTraces);
}

/** A thinned result leaves long arrays out of its problem, so those are asked for if there are any. */
export async function withWholeProblem(job) {
  const glance = await getResult(job, GLANCE);
  return JSON.stringify(glance.problem).includes('{"dataset":') ? getResult(job, fewValues(glance)) : glance;
}
