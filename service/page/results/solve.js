// The result of a solve: its figures, the probes' traces, and the solution itself.

import { fill, hint } from "../dom.js";
import { number, quantity } from "../format.js";
import { chart, COLOURS, line, style } from "./chart.js";
import { cablePanels, sheetPanel } from "./maps.js";
import { axisAround, axisOf, charts, chooser, figures, largestEstimate, table, warnings } from "./parts.js";

export async function showSolve(root, outline, session) {
  const solution = await (outline.y ? sheetPanel : cablePanels)(outline, session);
  const probes = outline.probes ? outline.problem.output.probes : [];
  const traces = probes.length > 0 && tracePanel(outline, probes);
  const panels = (outline.y ? [...solution, traces] : [traces, ...solution]).filter(Boolean);
  fill(
    root,
    warnings(outline.warnings),
    solveFigures(outline),
    charts(...panels),
    traces ? probeTable(outline, probes) : hint("Add a probe to record u at one place, at every step."),
  );
  await Promise.all(panels.map((panel) => panel.show()));
}

function solveFigures({ problem, errors, error_estimate: estimate, units }) {
  const { nx, ny, nt } = problem.grid;
  const { alpha, alpha1, alpha2 } = problem.equation;
  const cells = nx ? [nx, ny].filter(Boolean).join(" × ") : "by tolerance";
  return figures(
    ["Estimated error", estimate ? quantity(largestEstimate(estimate), units.u, 2) : "none made"],
    errors && ["Max error", quantity(errors.max, units.u)],
    errors && ["L2 error", number(errors.l2)],
    errors && ["Max error at end", quantity(errors.final_max, units.u)],
    errors && ["L2 error at end", number(errors.final_l2)],
    !errors && (alpha ? ["Order α", number(alpha)] : ["Orders α₁, α₂", `${number(alpha1)}, ${number(alpha2)}`]),
    !errors && ["Scheme", problem.scheme],
    ["Cells, steps", `${cells}, ${nt}`],
  );
}

function tracePanel({ probes: { t, values }, units, y }, probes) {
  const groups = Array.from({ length: Math.ceil(probes.length / COLOURS.length) }, (_, index) =>
    probes.slice(index * COLOURS.length, (index + 1) * COLOURS.length),
  );
  function show(group = 0) {
    const lines = groups[group].map(({ name }, index) => line(t, values[name], name, style(index)));
    const axes = { xaxis: axisOf("t", units), yaxis: axisAround(lines, units) };
    return draw(lines, { ...axes, showlegend: true, hovermode: "x" });
  }
  const spans = groups.map(
    (group, index) => `${index * COLOURS.length + 1} to ${index * COLOURS.length + group.length}`,
  );
  const controls = groups.length > 1 && chooser("Probes", spans, show);
  const { node, draw } = chart("Probe traces", { wide: !y, tall: Boolean(y), controls });
  return { node, show };
}

function probeTable({ probes: { values }, error_estimate: estimate, units, y }, probes) {
  const level = (title, pick) => ({ title, cell: ({ name }) => quantity(pick(values[name]), units.u, 5) });
  const columns = [
    { title: "Probe", text: true, cell: ({ name }) => name },
    {
      title: y ? "x, y" : "x",
      cell: (probe) => (y ? `${number(probe.x)}, ${number(probe.y)}` : quantity(probe.x, units.x)),
    },
    level("Lowest", (trace) => Math.min(...trace)),
    level("Highest", (trace) => Math.max(...trace)),
    level("At the end", (trace) => trace.at(-1)),
    estimate && { title: "Estimated error", cell: ({ name }) => quantity(estimate.probes[name], units.u, 2) },
  ];
  return table("Probes", columns.filter(Boolean), probes);
}
