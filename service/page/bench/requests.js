// Putting a cell or a recording to use: the changes that each makes in a request.

import { newEntry } from "../editor/electrodes.js";
import { MEMBRANE } from "../editor/membrane.js";
import { isObject, kindOf, labelOf, Place, problemOf, same, undotted } from "../editor/paths.js";
import { rounded } from "../format.js";
import { fileName } from "../uploads.js";
import { quietStart, rolesIn } from "./sweeps.js";

const SHORTEST_BASELINE = 0.01;
const READINGS = 1000;
/**
 * One electrode seldom sets Ra. Unbounded it drifts to absurd values, and fixed it makes the other
 * intervals too narrow.
 */
const BOUNDS = { "membrane.ra_ohm_cm": { min: 30, max: 1000 } };

export const cellProblem = (file) => ({
  label: fileName(file),
  equation: { alpha: 1, rest: -70 },
  morphology: { file },
  membrane: { ...MEMBRANE },
  domain: { t_end: 100 },
  grid: { nt: READINGS },
  point_sources: [{ at: "soma", value: "0.05*pulse(t, 10, 50)" }],
  output: { probes: [{ name: "soma", at: "soma" }] },
});

/** Keeps the constants and the stimuli. Places mean nothing on another cell, so all go to its soma. */
export function moveOntoCell(body, file) {
  const problem = problemOf(body);
  const ofACable = [
    "domain.x",
    "domain.y",
    "grid.nx",
    "grid.ny",
    "membrane.diameter_um",
    "boundary",
    "scheme",
    "exact",
  ];
  for (const path of ofACable) problem.at(...undotted(path)).value = undefined;
  delete body.free?.["membrane.diameter_um"];
  problem.at("morphology").value = { file };
  const fitted = new Place(body, ["data"]).entries().map((entry) => entry.at("probe").value);
  const probes = problem.at("output", "probes");
  const kept = probes.entries().filter((probe) => fitted.includes(probe.at("name").value));
  probes.value = kept.length ? kept.map(({ value }) => value) : [{ name: "soma" }];
  for (const entry of [probes, problem.at("point_sources"), problem.at("clamps")].flatMap((list) =>
    list.entries(),
  )) {
    entry.at("x").value = undefined;
    entry.at("at").value = "soma";
  }
  relabel(body);
}

/** A fit is named after its files. */
function relabel(body) {
  const file = problemOf(body).at("morphology", "file").value;
  const recordings = new Place(body, ["data"])
    .entries()
    .flatMap((entry) => entry.at("value", "waveform").value ?? []);
  const names = [[...new Set(recordings)].map(fileName).join(", "), file && fileName(file)];
  labelOf(body).value = names.filter(Boolean).join(" on ").slice(0, 500);
}

const keyOf = ({ waveform, times, values }) => waveform ?? `${times.length} ${times.at(-1)} ${values.at(-1)}`;

const isDrawable = (value) =>
  isObject(value) &&
  (typeof value.waveform === "string" || (Array.isArray(value.times) && Array.isArray(value.values)));

/** The fit's data and the uploaded stimuli of a request, each under a key of its own. */
export function recordingsIn(body) {
  const valuesIn = (list) =>
    [list ?? []]
      .flat()
      .map((entry) => entry?.value)
      .filter(isDrawable);
  const { point_sources: sources, clamps, boundary } = kindOf(body) === "solve" ? body : body.problem;
  const stimuli = [sources, clamps, Object.values(boundary ?? {})].flatMap(valuesIn);
  const used = [...valuesIn(body.data), ...stimuli.filter(({ waveform }) => waveform)];
  return new Map(used.map((value) => [keyOf(value), value]));
}

/** The place of the entry of `data` that holds a recording, if there is one. */
export const entryFor = (body, key) =>
  new Place(body, ["data"])
    .entries()
    .find(({ value }) => isDrawable(value?.value) && keyOf(value.value) === key);

const stimulusPath = (isClamp) => `${isClamp ? "clamps" : "point_sources"}[0].value`;

/** Where a trace's stimulus is written: in its own `set`, or else in the problem. */
export function stimulusOf(entry) {
  const path = stimulusPath(entry.at("clamp").given);
  return entry.at("set", path).given ? entry.at("set", path) : problemOf(entry.root).at(...undotted(path));
}

function firstElectrode(problem, isClamp) {
  const list = problem.at(isClamp ? "clamps" : "point_sources");
  return list.entries()[0] ?? list.append(newEntry(problem, isClamp ? "clamp" : "electrode"));
}

export function useAsStimulus(body, recording, column, sweep) {
  const { name, kind } = recording.sweeps[0].columns[column];
  const value = { waveform: recording.id, column: name, ...(recording.description.sweeps > 1 && { sweep }) };
  firstElectrode(problemOf(body), kind === "voltage").at("value").value = value;
}

/**
 * Turns the request into a fit of these sweeps, or adds them to the fit that it is. `origin` is the
 * request before any edit.
 */
export function fitRecording(body, recording, sweeps, { adding, origin }) {
  const { response, stimulus, isClamp } = rolesIn(recording);
  const { columns } = recording.sweeps[0];
  const quiet = quietStart(recording, sweeps);
  const path = undotted(stimulusPath(isClamp));
  const typed = problemOf(body).at(...path).value;
  const isOwn =
    kindOf(body) !== "fit" && !isObject(typed) && !same(typed, problemOf(origin).at(...path).value);
  if (!adding) becomeFit(body, isClamp, isClamp ? quiet.stimulus : quiet.response);
  const problem = problemOf(body);
  const electrode = firstElectrode(problem, isClamp);
  // An example's stimulus would be fitted without a word. An empty one is refused until the user gives it.
  const given = stimulus >= 0 ? { waveform: recording.id, column: columns[stimulus].name } : "";
  if (!adding) electrode.at("value").value = given || (isOwn && typed) || "";
  const last = recording.sweeps.find(({ number }) => number === sweeps[0]).t.at(-1);
  const hasBaseline = quiet.end - quiet.start > SHORTEST_BASELINE * (last - quiet.start);
  const [start, end] = [quiet.start, quiet.end].map((time) => rounded(time, 3));
  new Place(body, ["data"]).append({
    ...(isClamp ? { clamp: electrode.at("name").value } : { probe: probeAt(electrode, problem) }),
    value: { waveform: recording.id, ...(columns.length > 1 && { column: columns[response].name }) },
    ...(recording.description.sweeps > 1 && { sweeps }),
    ...(recording.hasTimes && { window: [hasBaseline ? end : start, rounded(last, 8)] }),
    ...(recording.hasTimes && hasBaseline && { baseline: [start, end] }),
    ...(adding && { name: recording.name, set: { [stimulusPath(isClamp)]: given } }),
  });
  relabel(body);
}

function becomeFit(body, isClamp, rest) {
  const wasFit = kindOf(body) === "fit";
  const [free, document] = [body.free, { ...problemOf(body).value }];
  for (const key of Object.keys(body)) delete body[key];
  const problem = new Place(Object.assign(body, { problem: document, free }), ["problem"]);
  for (const path of [
    "domain.t_end",
    "grid.nt",
    "output.times",
    "output.frequencies",
    isClamp ? "point_sources" : "clamps",
  ])
    problem.at(...undotted(path)).value = undefined;
  if (Number.isFinite(rest)) problem.at("equation", "rest").value = rounded(rest, 4);
  if (wasFit && free) return;
  const constants = problem.at("membrane").given
    ? Object.keys(MEMBRANE).map((name) => `membrane.${name}`)
    : [];
  const order = problem.at("equation", "alpha").given ? "equation.alpha" : "equation.alpha1";
  body.free = Object.fromEntries(
    [...constants, order, ...(isClamp ? ["clamps[0].series_mohm"] : [])].map((path) => [
      path,
      { ...BOUNDS[path] },
    ]),
  );
}

/** The name of a probe at an electrode. One is added if there is none. */
function probeAt({ value: { at, x } }, problem) {
  const probes = problem.at("output", "probes");
  const there = probes.entries().find(({ value }) => same([value.at, value.x], [at, x]));
  const probe =
    there ?? probes.append({ name: newEntry(problem, "probe").name, ...(at === undefined ? { x } : { at }) });
  return probe.at("name").value;
}

/**
 * The plain problem of a fit, with the stimulus of its first trace. `domain` and `grid` give what it
 * leaves out.
 */
export function unfitted(body, { domain, grid = {} }) {
  const problem = new Place(structuredClone(body.problem));
  const [first] = [body.data].flat();
  for (const [path, value] of Object.entries(first?.set ?? {})) problem.at(...undotted(path)).value = value;
  const [sweep] = [first?.sweeps ?? []].flat();
  for (const { value } of ["point_sources", "clamps"].flatMap((list) => problem.at(list).entries()))
    if (sweep !== undefined && value.value?.waveform && value.value.waveform === first.value?.waveform)
      value.value.sweep = sweep;
  problem.at("label").value = labelOf(body).value;
  problem.at("domain", "t_end").value ??= domain.t_end;
  for (const name of ["nx", "ny"]) if (grid[name]) problem.at("grid", name).value = grid[name];
  problem.at("grid", "nt").value ??= READINGS;
  return problem.value;
}
