// The result of a sweep: the members' traces laid over each other, and a table of the members.

import { element, fill, hint } from "../dom.js";
import { count, number, quantity, shortened, withUnit } from "../format.js";
import { describe, nameOf } from "../names.js";
import { axis, chart, COLOURS, DASHES, line, MOST_LINES, plain, style } from "./chart.js";
import { TRACE_POINTS } from "./fetching.js";
import {
  axisAround,
  axisOf,
  chooser,
  figures,
  largestEstimate,
  logScale,
  spread,
  table,
  warnings,
} from "./parts.js";
import { countAndRate, firingChart } from "./spikes.js";

const VALUES_TO_FETCH = 600_000;
const FEWEST_POINTS = 24;
const MOST_ROWS = 200;
const LONGEST_VALUE = 120;
const LONGEST_IN_LEGEND = 24;

const valueText = (value) =>
  shortened(typeof value === "object" ? JSON.stringify(value) : number(value, 6), LONGEST_VALUE);

/** A value that is too long for a legend goes by its place in the list. */
function setting(key, value, values) {
  if (valueText(value).length <= LONGEST_IN_LEGEND) return `${nameOf(key)} = ${valueText(value)}`;
  return `${nameOf(key)} #${values.map((each) => JSON.stringify(each)).indexOf(JSON.stringify(value)) + 1}`;
}

/** What can be compared across members. `of(member)` gives its x and y, and `axes(lines)` the axes for them. */
function curvesIn({ members, units }) {
  const each = (pick, describe) => {
    const names = new Set(members.flatMap((member) => Object.keys(pick(member)?.[1] ?? {})));
    return [...names].map((name) => ({
      of: (member) =>
        Object.hasOwn(pick(member)?.[1] ?? {}, name) && [pick(member)[0], pick(member)[1][name]],
      ...describe(name),
    }));
  };
  const overTime = (yaxis) => ({ xaxis: axisOf("t", units), yaxis });
  const overFrequency = (lines) => ({
    xaxis: axis(withUnit("Frequency", units.u && "Hz"), logScale(lines.map(({ x }) => x))),
    yaxis: axis(withUnit("Magnitude", units.u && "MΩ"), logScale(lines.map(({ y }) => y))),
  });
  return [
    ...each(
      ({ probes }) => probes && [probes.t, probes.values],
      (name) => ({ name, axes: (lines) => overTime(axisAround(lines, units)) }),
    ),
    ...each(
      ({ currents }) => currents && [currents.t, currents.values],
      (name) => ({ name: `${name}, current`, axes: () => overTime(axis("Current (nA)")) }),
    ),
    ...each(
      ({ impedance }) => impedance && [impedance.frequencies, impedance.magnitude],
      (name) => ({
        name: `${name}, impedance`,
        axes: overFrequency,
      }),
    ),
  ];
}

export async function showSweep(root, outline, { more }) {
  const curves = curvesIn(outline);
  const names = curves.map(({ name }) => name);
  const points = Math.floor(VALUES_TO_FETCH / outline.members.length / (names.length + 1));
  const result = names.length
    ? await more({ max_points: Math.min(Math.max(points, FEWEST_POINTS), TRACE_POINTS) })
    : outline;
  const keys = Object.keys(result.vary);
  const fixed = new Map();
  let [curve] = curves;

  const filters = keys.map((key) =>
    chooser(nameOf(key), ["all", ...result.vary[key].map(valueText)], (choice) => {
      if (choice) fixed.set(key, JSON.stringify(result.vary[key][choice - 1]));
      else fixed.delete(key);
      show();
    }),
  );
  const probeChooser = chooser("Probe", names, (choice) => {
    curve = curves[choice];
    show();
  });
  const controls = element("div", { class: "choosers" }, names.length > 0 && probeChooser, filters);
  const overlay = names.length > 0 && chart("Traces", { tall: true, controls });
  const fired = [...new Set(result.members.flatMap(({ spikes }) => firingProbes(spikes)))];
  const firing = fired.length > 0 && firingChart();
  const [note, listing] = [hint(null), element("div")];

  function show() {
    const members = result.members.filter(({ values }) =>
      [...fixed].every(([key, text]) => JSON.stringify(values[key]) === text),
    );
    const traced = members.filter((member) => curve?.of(member));
    const probe = fired.includes(curve?.name) ? curve.name : fired[0];
    fill(listing, memberTable(result, members, probe), whereTaken(result));
    fill(
      note,
      traced.length > MOST_LINES &&
        `${MOST_LINES} of ${count(traced.length, "trace")} are drawn. Fix a value to see others.`,
    );
    if (!overlay) return;
    const free = keys.filter((key) => !fixed.has(key) && result.vary[key].length > 1);
    const dashes =
      traced.length === members.length
        ? dashesFor(
            free.map((key) => result.vary[key].length),
            traced.length,
          )
        : 1;
    const lines = spread(traced, MOST_LINES).map((member, index) => {
      const name = (free.length ? free : keys)
        .map((key) => setting(key, member.values[key], result.vary[key]))
        .join(", ");
      return line(...curve.of(member), name, style(index, dashes));
    });
    return Promise.all([
      overlay.draw(lines, { ...curve.axes(lines), showlegend: true, uirevision: curve.name }),
      firing && drawFiring(firing, result, members, free.length ? free : keys, probe),
    ]);
  }

  const picture = overlay ? overlay.node : [hint("Add a probe to compare the members' traces."), controls];
  fill(root, warnings(result.warnings), sweepFigures(result), picture, note, firing?.node, listing);
  await show();
}

const firingProbes = (spikes) => Object.keys(spikes ?? {}).filter((name) => spikes[name].length);

/** Against the one of `keys` that has the most values, with a line for each setting of the others. */
function drawFiring(firing, { vary }, members, keys, probe) {
  const across = keys.reduce((most, key) => (vary[key].length >= vary[most].length ? key : most));
  const isNumeric = vary[across].every((value) => typeof value === "number");
  const lines = Map.groupBy(
    members.filter(({ spikes }) => spikes?.[probe]),
    ({ values }) =>
      [
        probe,
        ...keys.filter((key) => key !== across).map((key) => setting(key, values[key], vary[key])),
      ].join(", "),
  );
  const point = ({ values: { [across]: value }, spikes }) => [
    isNumeric ? value : plain(setting(across, value, vary[across])),
    spikes[probe],
  ];
  const series = spread([...lines], MOST_LINES).map(([name, group]) => ({
    name,
    points: isNumeric ? group.map(point).sort(([a], [b]) => a - b) : group.map(point),
  }));
  const { name, unit } = describe(across);
  const isCurrent = /^(point_sources|pipettes)\[\d+\]\.value$/.test(across);
  firing.say(series.length < lines.size && `${series.length} of ${count(lines.size, "line")} are drawn.`);
  return firing.draw(withUnit(name, isCurrent ? "nA" : unit), series, {
    type: isNumeric ? "linear" : "category",
  });
}

/** Members may differ in their places, so this gives the rule. */
function whereTaken({ members, problem }) {
  const any = (field) => members.some((member) => member[field]);
  const isClamped = [problem.clamps ?? []].flat().length > 0;
  const sentences = [
    any("cell") &&
      "The input resistance is taken at the first electrode, or else at the soma or the left end" +
        (isClamped ? ", with no clamp holding." : "."),
    any("impedance") &&
      `An impedance is from the electrode to the probe${isClamped ? ", while the clamps hold" : ""}.`,
  ].filter(Boolean);
  return sentences.length > 0 && hint(sentences.join(" "));
}

/** Where there are enough of each, dashes tell the last key's values apart, and colours the others'. */
function dashesFor(lengths, lines) {
  const last = lengths.at(-1);
  return lengths.length > 1 && last <= DASHES.length && lines / last <= COLOURS.length ? last : 1;
}

function sweepFigures({ members, units }) {
  const largest = (title, field, size, digits) => {
    const values = members.filter((member) => member[field]).map((member) => size(member[field]));
    const most = values.reduce((a, b) => Math.max(a, b), 0);
    return values.length > 0 && [title, quantity(most, units.u, digits)];
  };
  return figures(
    largest("Largest estimated error", "error_estimate", largestEstimate, 2),
    largest("Largest max error", "errors", ({ max }) => max),
    ["Members", number(members.length, 9)],
    ["Failed", number(members.filter((member) => member.error).length, 9)],
  );
}

/** Spikes are counted at `probe`. */
function memberTable({ vary, units }, members, probe) {
  const any = (field) => members.some((member) => member[field]);
  const columns = [
    ...Object.keys(vary).map((key) => ({
      title: nameOf(key),
      text: true,
      cell: ({ values }) => valueText(values[key]),
    })),
    {
      title: "Outcome",
      text: true,
      cell: ({ status, error, warnings }) => [error ? `${status}: ${error}` : status, ...warnings].join("; "),
    },
    probe !== undefined && {
      title: `Spikes at ${probe}`,
      cell: ({ spikes }) => spikes?.[probe] && countAndRate(spikes[probe]),
    },
    any("cell") && { title: "τ", cell: ({ cell }) => cell && quantity(cell.tau_ms, "ms") },
    any("cell") && {
      title: "Input resistance",
      cell: ({ cell }) => cell && quantity(cell.input_resistance_mohm, "MΩ"),
    },
    any("errors") && { title: "Max error", cell: ({ errors }) => errors && quantity(errors.max, units.u) },
    any("errors") && { title: "L2 error", cell: ({ errors }) => number(errors?.l2) },
    any("error_estimate") && {
      title: "Estimated error",
      cell: ({ error_estimate: estimate }) => estimate && quantity(largestEstimate(estimate), units.u, 2),
    },
  ];
  if (members.length <= MOST_ROWS) return table("Members", columns.filter(Boolean), members);
  const failedFirst = members.toSorted((a, b) => Boolean(b.error) - Boolean(a.error));
  return [
    table("Members", columns.filter(Boolean), failedFirst.slice(0, MOST_ROWS)),
    hint(
      `${MOST_ROWS} of ${count(members.length, "member")} are listed, failed ones first. The downloads hold them all.`,
    ),
  ];
}
