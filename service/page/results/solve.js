// The result of a solve: its figures, the traces, and the solution itself.

import { fill, hint } from "../dom.js";
import { count, grouped, number, quantity } from "../format.js";
import { takesSteps } from "../names.js";
import { solveOutline } from "./fetching.js";
import { bodePanel } from "./impedance.js";
import { cablePanels, sheetPanel } from "./maps.js";
import { charts, figures, largestEstimate, table, warnings } from "./parts.js";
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
  const hasTraces = Boolean(probes && (problem.output.probes.length || currents));
  const traces = hasTraces && tracePanel(result, runs[1], { wide: !y && !tree });
  const bode = result.impedance && bodePanel(result);
  let panels;
  if (tree)
    panels = [treePanel(result, session, { wide: !hasTraces, onTime: traces.markTime }), traces, bode];
  else if (y) panels = [...(await sheetPanel(result, session)), traces];
  else panels = [bode, traces, ...(problem.morphology ? [] : await cablePanels(result, session))];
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

function solveFigures({ problem, errors, error_estimate: estimate, units, cell, tree }) {
  const { nx, ny, nt } = problem.grid;
  const cells = nx ? [nx, ny].filter(Boolean).join(" × ") : "by tolerance";
  return figures(
    ["Estimated error", estimate ? quantity(largestEstimate(estimate), units.u, 2) : "none made"],
    errors && ["Max error", quantity(errors.max, units.u)],
    errors && ["L2 error", number(errors.l2)],
    errors && ["Max error at end", quantity(errors.final_max, units.u)],
    errors && ["L2 error at end", number(errors.final_l2)],
    !errors && orderFigure(problem.equation),
    cell && ["Time constant τ", `${grouped(cell.tau_ms)} ms`],
    cell && ["Input resistance", `${grouped(cell.input_resistance_mohm)} MΩ`],
    !errors && !cell && ["Scheme", problem.scheme],
    tree && ["Cell", count(tree.id.length, "sample")],
    !problem.morphology && [
      takesSteps(problem.scheme) ? "Mesh, steps" : "Mesh, readings",
      `${cells}, ${nt}`,
    ],
  );
}

function orderFigure({ alpha, alpha1, alpha2, alpha3 }) {
  if (alpha) return ["Order α", number(alpha)];
  const orders = [alpha1, alpha2, ...(alpha3 < 1 ? [alpha3] : [])];
  return [
    `Orders ${["α₁", "α₂", "α₃"].slice(0, orders.length).join(", ")}`,
    orders.map((order) => number(order)).join(", "),
  ];
}

function traceTable({ problem, probes, currents, sites, error_estimate: estimate, units, y }) {
  const rowsOf = (role, entries, traces, estimates, unit) =>
    entries.map((entry) => ({
      ...entry,
      unit,
      site: sites.find((site) => site.role === role && site.name === entry.name),
      trace: traces.values[entry.name],
      error: estimates?.[entry.name],
    }));
  const rows = [
    ...rowsOf("probe", problem.output.probes, probes, estimate?.probes, units.u),
    ...rowsOf("clamp", problem.clamps ?? [], currents, estimate?.currents, "nA"),
  ];
  const place = (row) => {
    if (row.site)
      return row.at === "soma" ? "soma" : `sample ${row.site.sample}, ${number(row.site.distance)} µm out`;
    return y ? `${number(row.x)}, ${number(row.y)}` : quantity(row.x, units.x);
  };
  const level = (title, pick) => ({ title, cell: ({ trace, unit }) => quantity(pick(trace), unit, 5) });
  const columns = [
    { title: currents ? "Probe or clamp" : "Probe", text: true, cell: ({ name }) => name },
    { title: sites.length ? "Place" : y ? "x, y" : "x", cell: place },
    level("Lowest", (trace) => Math.min(...trace)),
    level("Highest", (trace) => Math.max(...trace)),
    level("At the end", (trace) => trace.at(-1)),
    estimate && { title: "Estimated error", cell: ({ error, unit }) => quantity(error, unit, 2) },
  ];
  return table("Probes", columns.filter(Boolean), rows);
}
