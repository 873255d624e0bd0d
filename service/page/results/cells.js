// The result of `characterize`: a table of cells, and for each its verdict, its figure and what was chosen.

import { button, element, fill, hint, notice } from "../dom.js";
import { count, number, withUnit } from "../format.js";
import { chart, line, style } from "./chart.js";
import { intervalText, PROPERTIES, propertyFigures, valueText, verdictOf } from "./fit.js";
import { chooser, figures, table, warnings } from "./parts.js";
import { inRows } from "./rows.js";

const MODEL = { width: 1.5, color: "#1b2733" };
const IN_TABLE = [
  "alpha",
  "input_resistance_mohm",
  "capacitance_pf",
  "tau_ms",
  "series_mohm",
  "rm_ohm_cm2",
  "cm_uf_cm2",
  "ra_ohm_cm",
];
const CHOICES = {
  clamp: "Mode",
  rest_mv: "Rest (mV)",
  filter_hz: "Filter (Hz)",
  holding_na: "Holding current (nA)",
  bridge_mohm: "Bridge balance (MΩ)",
  column: "Response",
  stimulus_column: "Column of the stimulus",
  sweeps: "Sweeps",
  baseline: "Baseline (ms)",
  window: "Window (ms)",
  delay_ms: "Delay (ms)",
};

export async function showCells(root, glance, { more, refine, mend, onError }) {
  const { cells } = await more({});
  const [details, figure] = [element("div", { class: "one-cell" }), chart("Data and model", { tall: true })];
  const picker =
    cells.length > 1 &&
    chooser(
      "Cell",
      cells.map(({ name }) => name),
      (index) => show(index).catch(onError),
    );

  async function show(index) {
    const cell = cells[index];
    if (picker) picker.control.selectedIndex = index;
    const mending = button("Mend it in the form", () => mend(index, cell.error));
    const refining = button("Refine this fit", () => refine(cell), { class: "primary" });
    fill(
      details,
      cell.error ? notice("error", `${cell.name} has no result. ${cell.error}`) : verdictOf(cell),
      warnings(cell.warnings),
      !cell.error && [figures(...propertyFigures(cell)), figure.node],
      element("div", { class: "buttons" }, cell.error ? mending : refining),
      choicesOf(cell),
    );
    if (!cell.error) await figure.draw(...tracePlot(cell, index));
  }

  fill(root, picker && [cellTable(cells, (index) => show(index).catch(onError)), picker], details);
  await show(0);
}

function cellTable(cells, show) {
  const property = (key) => ({
    title: withUnit(...PROPERTIES[key].slice(1)),
    cell: ({ properties: { [key]: found } }) =>
      found ? [valueText(found), element("small", {}, intervalText(found))] : "–",
  });
  const columns = [
    {
      title: "Cell",
      text: true,
      cell: (cell) => button(cell.name, () => show(cells.indexOf(cell)), { class: "link" }),
    },
    {
      title: "Verdict",
      text: true,
      cell: (cell) => [
        cell.verdict ?? element("strong", { class: "complaint" }, "no result"),
        cell.warnings.length > 0 && element("small", {}, count(cell.warnings.length, "warning")),
      ],
    },
    ...IN_TABLE.filter((key) => cells.some(({ properties }) => properties[key])).map(property),
  ];
  return element(
    "div",
    { class: "cells" },
    table("Cells", columns, cells),
    hint("Under each number is its 95% interval."),
  );
}

function tracePlot({ traces }, revision) {
  const { unit } = traces[0];
  const measured = (valuesOf) =>
    traces.map((trace, index) => ({
      ...line(trace.t, valuesOf(trace), trace.name, { ...style(index), width: 1.3 }),
      opacity: 0.65,
      legendgroup: `trace ${index}`,
    }));
  const models = traces.map(({ t, model }, index) => ({
    ...line(t, model, "model", MODEL),
    legendgroup: "model",
    showlegend: !index,
  }));
  const residuals = measured(({ data, model }) => data.map((value, index) => value - model[index]));
  const rows = [
    {
      title: withUnit(unit === "nA" ? "Current" : "u", unit),
      share: 2.4,
      lines: [...measured(({ data }) => data), ...models],
    },
    {
      title: withUnit("Residual", unit),
      share: 1.1,
      lines: residuals.map((each) => ({ ...each, showlegend: false })),
      more: { zeroline: true, zerolinecolor: MODEL.color },
    },
  ];
  return inRows(rows, "t (ms)", { showlegend: true, uirevision: `cell ${revision}` });
}

/** What the service decided and why, and the sweeps that it left out. */
function choicesOf({ choices, left_out: leftOut }) {
  const isSeveral = [...choices, ...leftOut].some(({ recording }) => recording > 0);
  const whose = (name, recording) =>
    isSeveral && recording !== null ? `${name}, file ${recording + 1}` : name;
  const span = (ends) => ends.map((end) => number(end, 7)).join(" to ");
  const written = {
    sweeps: (all) => all.join(", "),
    baseline: span,
    window: (all) => all.map(span).join(", "),
  };
  const groups = Map.groupBy(leftOut, ({ recording, reason }) => `${recording} ${reason}`);
  const rows = [
    ...choices.map(({ recording, key, value, reason }) => [
      whose(CHOICES[key] ?? key, recording),
      (written[key] ?? number)(value),
      reason,
    ]),
    ...Array.from(groups.values(), (group) => [
      whose("Sweeps left out", group[0].recording),
      group.map(({ sweep }) => sweep).join(", "),
      group[0].reason,
    ]),
  ];
  const columns = ["What was chosen", "Choice", "Why"].map((title, index) => ({
    title,
    text: true,
    cell: (row) => row[index],
  }));
  return rows.length > 0 && table("What was chosen", columns, rows);
}
