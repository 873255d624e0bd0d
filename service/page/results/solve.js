// The result of a solve: its figures, the traces, and the solution itself.

import { fill, hint } from "../dom.js";
import { count, grouped, number, quantity } from "../format.js";
import { takesSteps } from "../names.js";
import { solveOutline } from "./fetching.js";
import { bodePanel } from "./impedance.js";
import { cablePanels, sheetPanel } from "./maps.js";
import { charts, figures, largestEstimate, table, warnings } from "./parts.js";
import { conductorsOf, placeOf, recordersOf, whereResistanceIsTaken } from "./places.js";
import { spikeFigure } from "./spikes.js";
import { tracePanel } from "./traces.js";
import { treePanel } from "./tree.js";

/** The last two solves that were shown, the later one first. */
let runs = [];

export async function showSolve(root, glance, session) {
  const result = await session.more(solveOutline(glance));
  const { id } = session;
  const { probes, currents, problem, units, label, tree, y } = result;
  runs = [{ id, probes, currents, problem, units, label }, ...runs.filter((run) => run.id !== id)].slice(
    0,
    2,
  );
  const hasTraces = Boolean(probes && (recordersOf(problem).length || currents));
  const traces = hasTraces && tracePanel(result, runs[1], { wide: !y && !tree });
  const bode = result.impedance && recordersOf(problem).length > 0 && bodePanel(result);
  let panels;
  if (tree)
    panels = [treePanel(result, session, { wide: !hasTraces, onTime: traces.markTime }), traces, bode];
  else if (y) panels = [...(await sheetPanel(result, session)), traces];
  else if (problem.morphology || problem.cell) panels = [bode, traces];
  else panels = [bode, traces, ...(await cablePanels(result, session))];
  panels = panels.filter(Boolean);
  fill(
    root,
    warnings(result.warnings),
    solveFigures(result),
    charts(...panels),
    hasTraces ? traceTable(result) : hint("Add a probe to record u at one place over time."),
  );
  await Promise.all(panels.map((panel) => panel.show()));
}

function solveFigures(result) {
  const { problem, errors, error_estimate: estimate, units, cell, tree, spikes, steps } = result;
  // Results of earlier releases name their scheme in the problem alone.
  const scheme = result.scheme ?? problem.scheme;
  const names = recordersOf(problem).map(({ name }) => name);
  const { nx, ny, nt } = problem.grid;
  const cells = nx ? [nx, ny].filter(Boolean).join(" × ") : "by tolerance";
  return figures(
    ["Estimated error", estimate ? quantity(largestEstimate(estimate), units.u, 2) : "none made"],
    errors && ["Max error", quantity(errors.max, units.u)],
    errors && ["L2 error", number(errors.l2)],
    errors && ["Max error at end", quantity(errors.final_max, units.u)],
    errors && ["L2 error at end", number(errors.final_l2)],
    !errors && orderFigure(problem.equation),
    spikes && spikeFigure(spikes, names, estimate?.spikes),
    cell && ["Time constant τ", `${grouped(cell.tau_ms)} ms`],
    cell && ["Input resistance", `${grouped(cell.input_resistance_mohm)} MΩ`, whereResistanceIsTaken(result)],
    !errors && (!cell || steps > 0) && ["Scheme", scheme, steps > 0 && count(steps, "step")],
    tree && !spikes && ["Cell", count(tree.id.length, "sample")],
    !(problem.morphology || problem.cell || spikes) && [
      takesSteps(scheme) ? "Mesh, steps" : "Mesh, readings",
      `${cells}, ${nt}`,
    ],
  );
}

function orderFigure({ alpha, alpha1, alpha2, alpha3, memory, tempering }) {
  const tempered = tempering > 0 && `tempered at rate ${number(tempering)}`;
  if (memory)
    return ["Orders", memory.map?.(({ order }) => number(order)).join(", ") ?? "distributed", tempered];
  if (alpha) return ["Order α", number(alpha), tempered];
  // Without a leak there need be no α₂.
  const given = Object.entries({ "α₁": alpha1, "α₂": alpha2, "α₃": alpha3 < 1 && alpha3 }).filter(
    ([, order]) => order,
  );
  return [
    `${given.length > 1 ? "Orders" : "Order"} ${given.map(([name]) => name).join(", ")}`,
    given.map(([, order]) => number(order)).join(", "),
  ];
}

function traceTable(result) {
  const { problem, probes, currents, spikes, sites, error_estimate: estimate, units, y } = result;
  const rowsOf = (entries, traces, estimates, unit) =>
    entries.map((entry) => ({
      ...entry,
      unit,
      trace: traces.values[entry.name],
      error: estimates?.[entry.name],
      times: traces === probes ? spikes?.[entry.name] : undefined,
    }));
  const rows = [
    ...rowsOf(recordersOf(problem), probes, estimate?.probes, units.u),
    ...rowsOf(conductorsOf(problem), currents, estimate?.currents, "nA"),
  ];
  const roles = new Intl.ListFormat("en", { type: "disjunction" }).format(
    new Set(rows.map(({ role }) => role)),
  );
  const level = (title, pick) => ({ title, cell: ({ trace, unit }) => quantity(pick(trace), unit, 5) });
  const fired = ({ times }) =>
    times && (times.length ? `${times.length}, from ${number(times[0], 5)} ms` : "0");
  const hasFired = rows.some(({ times }) => times?.length);
  const columns = [
    { title: roles[0].toUpperCase() + roles.slice(1), text: true, cell: ({ name }) => name },
    { title: sites.length || problem.cell ? "Place" : y ? "x, y" : "x", cell: (row) => placeOf(row, result) },
    level("Lowest", (trace) => Math.min(...trace)),
    level("Highest", (trace) => Math.max(...trace)),
    level("At the end", (trace) => trace.at(-1)),
    estimate && { title: "Estimated error", cell: ({ error, unit }) => quantity(error, unit, 2) },
    hasFired && { title: "Spikes", cell: fired },
  ];
  return table("Probes", columns.filter(Boolean), rows);
}
