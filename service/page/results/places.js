// Where a result's traces and figures were taken, in words.

import { number, quantity } from "../format.js";

/** The probes and then the pipettes, each with its `role`: all that has a trace of u. */
export const recordersOf = ({ output, pipettes }) => [
  ...withRole("probe", output.probes),
  ...withRole("pipette", pipettes),
];

/** The clamps and the named synapses: all that has a trace of current. */
export const conductorsOf = ({ clamps, synapses }) => [
  ...withRole("clamp", clamps),
  ...withRole(
    "synapse",
    synapses?.filter?.(({ name }) => name != null),
  ),
];

const withRole = (role, entries) =>
  (entries ?? []).map((entry, index) => ({ ...entry, role, name: entry.name ?? String(index) }));

/** Such as "soma", "sample 12, 340 µm out" or "250 µm". */
export function placeOf({ role, name, at, x, y }, { sites, units, problem }) {
  if (at === "soma" || problem.cell) return "soma";
  const site = sites.find((each) => each.role === role && each.name === name);
  if (site) return `sample ${site.sample}, ${number(site.distance)} µm out`;
  return y == null ? quantity(x, units.x) : `${number(x)}, ${number(y)}`;
}

function atPlace(entry, result) {
  const place = placeOf(entry, result);
  return place === "soma" ? "at the soma" : place.startsWith("sample") ? `at ${place}` : `at x = ${place}`;
}

const firstElectrode = ({ point_sources: sources, pipettes, clamps }) =>
  [...withRole("point_source", sources), ...withRole("pipette", pipettes), ...withRole("clamp", clamps)][0];

const heldEnds = ({ boundary, morphology, cell }) =>
  ["left", "right"]
    .filter((side) => !morphology && !cell && boundary?.[side]?.type === "dirichlet")
    .map((side) => `the ${side} end`);

const listed = (names) => new Intl.ListFormat("en").format(names);

/** The input resistance is the cell's own: a clamp is taken off for it, but a held end stays. */
export function whereResistanceIsTaken(result) {
  const { problem, tree } = result;
  const [first, ends] = [firstElectrode(problem), heldEnds(problem)];
  const home = problem.cell || tree?.type.includes(1) ? "soma" : problem.morphology ? "root" : "left end";
  return [
    first ? atPlace(first, result) : `at the ${home}`,
    problem.clamps?.length > 0 && "with no clamp holding",
    ends.length > 0 && `${listed(ends)} held`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** Such as "the electrode at the soma". */
export function impedanceSource(result) {
  const first = firstElectrode(result.problem);
  return `${first.role === "pipette" ? `“${first.name}”` : "the electrode"} ${atPlace(first, result)}`;
}

/** Whatever holds the voltage shunts an impedance. Gives a clause that says so, or "". */
export function whileHeld({ problem }) {
  const clamps = problem.clamps ?? [];
  const names =
    clamps.length > 2 ? [`${clamps.length} clamps`] : clamps.map(({ name }) => `the clamp “${name}”`);
  const holders = [...names, ...heldEnds(problem)];
  return holders.length ? `, with ${listed(holders)} holding the voltage` : "";
}
