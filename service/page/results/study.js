// The result of a convergence study: errors on log-log axes, with the observed orders.

import { fill, hint } from "../dom.js";
import { number, withUnit } from "../format.js";
import { takesSteps } from "../names.js";
import { axis, chart, line, style } from "./chart.js";
import { charts, figures, table, warnings } from "./parts.js";

const REFINEMENTS = [
  { title: "Space", counts: ["nx", "ny"], noun: "Cells", order: "space_order" },
  { title: "Time", counts: ["nt"], noun: "Steps", order: "time_order" },
];

const orderText = (order) => (order == null ? "–" : order.toFixed(2));

export async function showStudy(root, result) {
  const { rows, units, reference } = result;
  // A logarithmic axis has no place for an error of 0.
  const measured = rows.filter(({ errors }) => errors?.max > 0);
  const observed = REFINEMENTS.filter(({ order }) => rows.some((row) => row[order] != null));
  const changing = (name) => new Set(rows.map(({ grid }) => grid[name])).size > 1;
  const refined = observed.length
    ? observed
    : [REFINEMENTS.find(({ counts }) => counts.some(changing)) ?? REFINEMENTS[0]];
  const panels = (measured.length ? refined : []).map(({ title, counts, noun, order }) => {
    const name = counts.find(changing) ?? counts[0];
    if (name === "nt" && !takesSteps(result.problem.scheme)) noun = "Readings";
    const { node, draw } = chart(title, { tall: true, wide: refined.length === 1 });
    return { node, show: () => draw(...errorPlot(measured, { name, noun, order, units })) };
  });
  const lastOrder = ({ title, order }) => [
    `Order in ${title.toLowerCase()}`,
    orderText(rows.findLast((row) => row[order] != null)[order]),
  ];
  fill(
    root,
    warnings(result.warnings),
    figures(...observed.map(lastOrder), [
      "Errors against",
      reference === "exact" ? "exact solution" : "finest grid",
    ]),
    panels.length ? charts(...panels) : hint("Every error is 0, which a logarithmic axis cannot show."),
    rowTable(result, observed),
  );
  await Promise.all(panels.map((panel) => panel.show()));
}

function errorPlot(rows, { name, noun, order, units }) {
  const counts = rows.map(({ grid }) => grid[name]);
  const norm = (key, title, index) => ({
    ...line(
      counts,
      rows.map(({ errors }) => errors[key]),
      title,
      style(index),
    ),
    mode: "lines+markers",
    marker: { size: 7 },
  });
  const middle = (a, b) => (Math.log10(a) + Math.log10(b)) / 2;
  const slopes = rows.slice(1).map((row, before) => ({
    x: middle(counts[before], row.grid[name]),
    y: middle(rows[before].errors.max, row.errors.max),
    text: orderText(row[order]),
    visible: row[order] != null,
    showarrow: false,
    xanchor: "left",
    yanchor: "bottom",
    font: { color: style(0).color },
  }));
  const layout = {
    xaxis: axis(`${noun} ${name}`, { type: "log", tickvals: counts }),
    yaxis: axis(withUnit("Error", units.u), { type: "log", dtick: decadesOnly(rows) ? 1 : undefined }),
    annotations: slopes,
    legend: { x: 1, xanchor: "right", y: 0.92 },
  };
  return [[norm("max", "max", 0), norm("l2", "L2", 1)], layout];
}

function decadesOnly(rows) {
  const decades = rows.map(({ errors }) => Math.log10(errors.max));
  const span = Math.max(...decades) - Math.min(...decades);
  return span > 1.5 && span < 10;
}

function rowTable({ rows, units }, observed) {
  const columns = [
    ...Object.keys(rows[0].grid).map((name) => ({ title: name, cell: ({ grid }) => number(grid[name], 9) })),
    {
      title: withUnit("Max error", units.u),
      cell: ({ errors }) => errors?.max.toExponential(6) ?? "reference",
    },
    { title: "L2 error", cell: ({ errors }) => errors?.l2.toExponential(6) },
    ...observed.map(({ title, order }) => ({
      title: `${title} order`,
      cell: (row) => row[order]?.toFixed(4) ?? "–",
    })),
  ];
  return table("Grids", columns, rows);
}
