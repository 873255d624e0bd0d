// The requests that the user's files start, and the files that a request uses.

import { READINGS } from "../editor/kinds.js";
import { newEntry } from "../editor/model/electrodes.js";
import { MEMBRANE } from "../editor/model/membrane.js";
import { isObject, kindOf, labelOf, Place, problemOf, recordingsOf, undotted } from "../editor/paths.js";
import { fileName } from "../uploads.js";

const TEST_PULSE = "0.05*pulse(t, 10, 50)";
const ELECTRODES = ["point_sources", "pipettes", "clamps"];

/** A draft that owes nothing to what the editor held before. `at` is the soma, or else the root's id. */
export const cellDraft = (file, at) => ({
  isOwnCell: true,
  standIn: { at, value: TEST_PULSE },
  body: {
    equation: { alpha: 1, rest: -70 },
    morphology: { file },
    membrane: { ...MEMBRANE },
    domain: { t_end: 100 },
    grid: { nt: READINGS },
    point_sources: [{ at, value: TEST_PULSE }],
    output: { probes: [{ name: at === "soma" ? at : "root", at }] },
  },
});

/**
 * A request to characterize recordings. `anatomies` are {morphology, regions}. With none, each recording is a
 * cell. With one, all are of that cell. With more, each goes to the morphology that its name starts with.
 */
export function cellsRequest(waveforms, anatomies) {
  const entries = (ids) => ids.map((waveform) => ({ waveform }));
  if (!anatomies.length) return { cells: waveforms.map((id) => ({ recordings: entries([id]) })) };
  if (anatomies.length === 1) return { cells: [{ recordings: entries(waveforms), ...anatomies[0] }] };
  const stem = ({ morphology }) => fileName(morphology.file).replace(/\.[^.]*$/, "");
  const fits = (id, anatomy) =>
    fileName(id).startsWith(stem(anatomy)) && !/^[a-z\d]/i.test(fileName(id).slice(stem(anatomy).length));
  const longestFirst = anatomies.toSorted((a, b) => stem(b).length - stem(a).length);
  const groups = Map.groupBy(waveforms, (id) => longestFirst.find((anatomy) => fits(id, anatomy)) ?? id);
  const unused = anatomies.find((anatomy) => !groups.has(anatomy));
  if (unused) {
    const advice = `Name its recordings as in ${stem(unused)}.abf or ${stem(unused)}_2.abf, or drop one cell at a time`;
    throw new Error(`No recording is named after ${fileName(unused.morphology.file)}. ${advice}.`);
  }
  return {
    cells: [...groups].map(([key, ids]) => ({ recordings: entries(ids), ...(isObject(key) && key) })),
  };
}

export const anatomyOf = ({ morphology, membrane }) => ({
  morphology,
  ...(membrane?.regions && { regions: membrane.regions }),
});

export const withoutAnatomy = (body) => ({
  ...body,
  morphology: undefined,
  membrane: { ...body.membrane, regions: undefined },
});

const keyOf = ({ waveform, times, values }) => waveform ?? `${times.length} ${times.at(-1)} ${values.at(-1)}`;

const isDrawable = (value) =>
  isObject(value) &&
  (typeof value.waveform === "string" || (Array.isArray(value.times) && Array.isArray(value.values)));

/**
 * What a request fits, as {key, entry, source}: the entries of a fit's `data` or of a cell's `recordings`.
 * `source` is the place that names the file or holds the samples.
 */
export function measuredIn(body) {
  const sourceOf = (entry) => (entry.at("samples").given ? entry.at("samples") : entry);
  const all =
    kindOf(body) === "characterize"
      ? recordingsOf(body).map((entry) => ({ entry, source: sourceOf(entry) }))
      : new Place(body, ["data"]).entries().map((entry) => ({ entry, source: entry.at("value") }));
  return all
    .filter(({ source }) => isDrawable(source.value))
    .map((each) => ({ ...each, key: keyOf(each.source.value) }));
}

/** The values of a request's electrodes and sides. */
export function stimuliOf(body) {
  const problem = problemOf(body);
  const inputs = [
    ...ELECTRODES.map((list) => problem.at(list).value),
    Object.values(problem.at("boundary").value ?? {}),
  ];
  return inputs.flat().map((entry) => entry?.value);
}

/** The fitted recordings and the uploaded stimuli of a request, each under a key of its own. */
export function recordingsIn(body) {
  const used = [
    ...measuredIn(body).map(({ source }) => source.value),
    ...stimuliOf(body).filter((value) => isDrawable(value) && value.waveform),
  ];
  return new Map(used.map((value) => [keyOf(value), value]));
}

/** The place of the problem's morphology, or of that of the cell that has the recording with this `key`. */
export function morphologyIn(body, key) {
  if (kindOf(body) !== "characterize") return problemOf(body).at("morphology");
  const [, index = 0] = measuredIn(body).find((each) => each.key === key)?.entry.path ?? [];
  return new Place(body, ["cells", index, "morphology"]);
}

/** Plays `value` into the first clamp if it is a command in mV, and else into the first pipette or electrode. */
export function useAsStimulus(body, value, { isCommand }) {
  const problem = problemOf(body);
  const lists = isCommand ? ["clamps"] : ["pipettes", "point_sources"];
  const [first] = lists.flatMap((list) => problem.at(list).entries());
  const entry =
    first ?? problem.at(lists.at(-1)).append(newEntry(problem, isCommand ? "clamp" : "electrode"));
  entry.at("value").value = value;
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
  for (const { value } of ELECTRODES.flatMap((list) => problem.at(list).entries()))
    if (sweep !== undefined && value.value?.waveform && value.value.waveform === first.value?.waveform)
      value.value.sweep = sweep;
  problem.at("label").value = labelOf(body).value;
  problem.at("domain", "t_end").value ??= domain.t_end;
  for (const name of ["nx", "ny"]) if (grid[name]) problem.at("grid", name).value = grid[name];
  problem.at("grid", "nt").value ??= READINGS;
  return problem.value;
}
