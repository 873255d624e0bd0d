// Turning a problem into a sweep, a convergence study or a fit, and back.

import { element, option } from "../dom.js";
import { rounded } from "../format.js";
import { takesSteps } from "../names.js";
import { knownUpload } from "../uploads.js";
import { labelled, redraw } from "./controls.js";
import { become, kindOf, labelOf, Place, problemOf, undotted } from "./paths.js";
import { stretchOf } from "./signal.js";

export const READINGS = 1000;

/** The keys that make a request of each kind, as it starts from `problem`. */
const KINDS = {
  solve: { text: "One solve", start: () => ({}) },
  sweep: { text: "A sweep over some values", start: (problem) => ({ vary: firstSweep(problem) }) },
  convergence: {
    text: "A convergence study on finer meshes",
    start: (problem) => ({ grids: firstGrids(problem) }),
  },
  fit: { text: "A fit to recordings", start: () => ({ free: {}, data: [] }) },
};
/** A fit takes its times from its data, and has no use for the other outputs. */
const NOT_IN_A_FIT = [
  "domain.t_end",
  "grid.nt",
  "exact",
  "output.times",
  "output.frequencies",
  "output.impedance_map",
];

/** What the request had as each kind, and what becoming a fit has `taken` out of its problem. */
let shelf = { taken: {} };

export const forgetKinds = () => (shelf = { taken: {} });

export function changeKind(body, kind) {
  const [was, problem, label] = [kindOf(body), problemOf(body), labelOf(body).value];
  if (was !== "solve") shelf[was] = { ...body };
  for (const name of NOT_IN_A_FIT) {
    const place = problem.at(...undotted(name));
    if (kind === "fit") [shelf.taken[name], place.value] = [place.value, undefined];
    else if (was === "fit") place.value ??= shelf.taken[name];
  }
  if (was === "fit") {
    problem.at("domain", "t_end").value ??= lengthOfData(body);
    problem.at("grid", "nt").value ??= READINGS;
  }
  problem.at("label").value = label;
  const inner = { ...problem.value };
  const others = shelf[kind] ?? KINDS[kind].start(problem);
  delete others.label;
  become(body, kind === "solve" ? inner : { ...others, problem: inner });
}

function lengthOfData(fit) {
  const source = new Place(fit, ["data"]).entries()[0]?.at("value");
  if (!source) return undefined;
  const duration = knownUpload(source.at("waveform").value)?.duration;
  return duration ? rounded(duration * stretchOf(source), 8) : source.at("times").value?.at?.(-1);
}

export function kindField(body) {
  const kind = kindOf(body);
  if (kind === "characterize") return null;
  const hasMesh = problemOf(body).at("domain", "x").given;
  const options = Object.entries(KINDS)
    .filter(([name]) => name !== "convergence" || hasMesh || name === kind)
    .map(([name, { text }]) => option(name, text, name === kind));
  const onchange = ({ target }) => {
    changeKind(body, target.value);
    redraw(target);
  };
  return labelled({}, "Run as", element("select", { name: "run as", onchange }, options));
}

function firstSweep(problem) {
  const order = ["alpha", "alpha1", "memory[0].order"].find(
    (name) => problem.at("equation", ...undotted(name)).given,
  );
  return order ? { [`equation.${order}`]: [0.5, 0.7, 0.9] } : {};
}

/** Three grids that end at the problem's own. A scheme that takes steps gets four times as many on each. */
function firstGrids(problem) {
  const coarsest = (name, by) => Math.max(2, Math.round((Number(problem.at("grid", name).value) || 32) / by));
  return [0, 1, 2].map((level) => ({
    nx: coarsest("nx", 4) * 2 ** level,
    ...(problem.at("domain", "y").given && { ny: coarsest("ny", 4) * 2 ** level }),
    ...(takesSteps(problem.at("scheme").value) && { nt: coarsest("nt", 16) * 4 ** level }),
  }));
}
