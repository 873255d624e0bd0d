// The result of a fit: the verdict on the order, the constants with their intervals, and data, model
// and residuals.

import { checkbox, element, fill, hint } from "../dom.js";
import { count, grouped, quantity, withUnit } from "../format.js";
import { describe, nameOf } from "../names.js";
import { chart, COLOURS, line, style } from "./chart.js";
import { TRACE_POINTS } from "./fetching.js";
import { figures, logScale, spread, table, warnings } from "./parts.js";
import { inRows } from "./rows.js";

const MODEL = { width: 1.5, color: "#1b2733" };
const CLASSICAL = { width: 1.5, color: "#b0279b", dash: "dot" };
const MOST_TRACES = COLOURS.length - 2;
const MOST_DOTS = 200;
const VALUES_TO_FETCH = 150_000;
const PAUSE = 50;
/** Each property's name, its short form for the table, and its unit. */
export const PROPERTIES = {
  input_resistance_mohm: ["Input resistance", "Rin", "MΩ"],
  tau_ms: ["Time constant τ", "τ", "ms"],
  capacitance_pf: ["Capacitance", "C", "pF"],
  series_mohm: ["Rs less the bridge", "Rs − bridge", "MΩ"],
  sag_ratio: ["Sag ratio", "Sag"],
  alpha: ["Order α", "α"],
  rm_ohm_cm2: ["Rm", "Rm", "Ω cm²"],
  cm_uf_cm2: ["Cm", "Cm", "µF/cm²"],
  ra_ohm_cm: ["Ra", "Ra", "Ω cm"],
};

export async function showFit(root, glance, { more }) {
  const points = Math.floor(VALUES_TO_FETCH / glance.traces.length);
  const result = await more({ max_points: Math.min(points, TRACE_POINTS) });
  const groups = [
    ["Data and model", result.traces.filter(({ clamp }) => clamp === null)],
    ["Currents and model", result.traces.filter(({ clamp }) => clamp !== null)],
  ].filter(([, traces]) => traces.length);
  const unit = groups.length === 1 ? result.traces[0].unit : null;
  const panels = groups.map(([title, traces]) => fitPanel(title, traces, result));
  fill(
    root,
    verdictOf(result),
    warnings(result.warnings.map((message) => inPlainNames(message, result.parameters))),
    fitFigures(result, unit),
    panels.map(({ node }) => node),
    constantTable(result),
  );
  await Promise.all(panels.map((panel) => panel.show()));
}

const inPlainNames = (message, parameters) =>
  message.replace(/\w+(\.\w+|\[\d+\])+/g, (path) => (Object.hasOwn(parameters, path) ? nameOf(path) : path));

/** Writes a number to the second digit of its interval's shorter side, and with three digits at least. */
function written(shown, { value, low, high }) {
  const width = Math.min(...[low, high].map((end) => Math.abs((end ?? Infinity) - value) || Infinity));
  const decimals = 1 - Math.floor(Math.log10(width));
  const digits = Math.floor(Math.log10(Math.abs(value))) + 1 + decimals;
  if (!(digits > 3)) return grouped(shown, 3);
  if (decimals < 1 || decimals > 6) return grouped(shown, Math.min(digits, 12));
  return shown.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export const valueText = (fitted) => written(fitted.value, fitted);

export function intervalText(fitted) {
  const [low, high] = [fitted.low, fitted.high].map((end) => end !== null && written(end, fitted));
  if (low && high) return `${low} to ${high}`;
  return low ? `${low} or more` : high ? `${high} or less` : "not set by the data";
}

const isHeldAtOne = ({ low, high }) => low === 1 && high === 1;

/** Of a fit, or of one cell of `characterize`. */
export function verdictOf({ verdict, reason }) {
  const word = verdict && element("strong", {}, `${verdict[0].toUpperCase()}${verdict.slice(1)}. `);
  return reason && element("p", { class: "verdict" }, word, reason);
}

export const propertyFigures = ({ properties }) =>
  Object.entries(PROPERTIES)
    .filter(([key]) => properties?.[key])
    .map(([key, [name, , unit]]) => [
      withUnit(name, unit),
      valueText(properties[key]),
      intervalText(properties[key]),
    ]);

/** A cell's properties, or for any other model its first constants. */
function fitFigures(result, unit) {
  const { parameters, units, rms, classical } = result;
  const constant = ([path, fitted]) => {
    const { name, unit: own } = describe(path);
    return [withUnit(name, units.u && own), valueText(fitted), intervalText(fitted)];
  };
  const properties = propertyFigures(result);
  return figures(
    ...(properties.length > 1 ? properties : Object.entries(parameters).slice(0, 6).map(constant)),
    [
      "Residual (rms)",
      quantity(rms, unit, 3),
      classical &&
        `${quantity(classical.rms, unit, 3)} at order 1${classical.rejected ? ", which is rejected" : ""}`,
    ],
  );
}

function constantTable({ parameters, correlation, classical, units }) {
  const paths = Object.keys(parameters);
  const partner = (path) => {
    const row = correlation[paths.indexOf(path)];
    const [other] = [...paths.keys()]
      .filter((index) => paths[index] !== path)
      .sort((a, b) => Math.abs(row[b]) - Math.abs(row[a]));
    return row[other] == null ? "–" : `${nameOf(paths[other])}, ${row[other].toFixed(2)}`;
  };
  const held = (fitted) =>
    isHeldAtOne(fitted) ? "1, held" : `${valueText(fitted)} (${intervalText(fitted)})`;
  const columns = [
    { title: "Constant", text: true, cell: (path) => withUnit(nameOf(path), units.u && describe(path).unit) },
    { title: "Best fit", cell: (path) => valueText(parameters[path]) },
    { title: "95% interval", cell: (path) => intervalText(parameters[path]) },
    paths.length > 1 && { title: "Most correlated with", cell: partner },
    classical && { title: "At order 1", cell: (path) => held(classical.parameters[path]) },
  ];
  return table("Constants", columns.filter(Boolean), paths);
}

function fitPanel(title, all, { units, classical }) {
  const traces = spread(all, MOST_TRACES);
  const { unit, clamp } = traces[0];
  const shown = { classical: true, logTime: false };

  function show() {
    const measured = (trace, values, index) => ({
      ...curve(trace, values, trace.name, { ...style(index), width: 1.3 }),
      ...(values.length <= MOST_DOTS && { mode: "markers", marker: { size: 6, color: style(index).color } }),
      opacity: 0.65,
      legendgroup: `trace ${index}`,
    });
    const modelled = (name, look, valuesOf) =>
      traces.map((trace, index) => ({
        ...curve(trace, valuesOf(trace), name, look),
        legendgroup: name,
        showlegend: !index,
      }));
    const ofOrderOne = (valuesOf) =>
      classical && shown.classical ? modelled("order 1", CLASSICAL, valuesOf) : [];
    const less = (values, { model }) => values.map((value, index) => value - model[index]);
    const above = [
      ...traces.map((trace, index) => measured(trace, trace.data, index)),
      ...modelled("model", MODEL, ({ model }) => model),
      ...ofOrderOne((trace) => trace.classical),
    ];
    const below = [
      ...traces.map((trace, index) => measured(trace, less(trace.data, trace), index)),
      ...ofOrderOne((trace) => less(trace.classical, trace)),
    ].map((each) => ({ ...each, showlegend: false }));
    const rows = [
      { title: withUnit(clamp === null ? "u" : "Current", unit), share: 2.4, lines: above },
      {
        title: withUnit("Residual", unit),
        share: 1.1,
        lines: below,
        more: { zeroline: true, zerolinecolor: MODEL.color },
      },
    ];
    const xaxis = shown.logTime ? logScale(traces.map(({ t }) => t)) : { type: "linear" };
    return draw(...inRows(rows, withUnit("t", units.t), { xaxis, showlegend: true, uirevision: xaxis.type }));
  }

  const toggle = (text, key) =>
    checkbox(text, shown[key], (on) => {
      shown[key] = on;
      show();
    });
  const controls = element(
    "div",
    { class: "choosers" },
    classical && toggle("Best fit at order 1", "classical"),
    toggle("log t", "logTime"),
  );
  const { node, draw } = chart(title, { tall: true, controls });
  if (traces.length < all.length)
    node.append(hint(`${traces.length} of ${count(all.length, "trace")} are drawn. The CSV holds them all.`));
  return { node, show };
}

/** A line that breaks between the intervals of a window. */
function curve({ t }, values, name, look) {
  const usual = t
    .slice(1)
    .map((time, before) => time - t[before])
    .sort((a, b) => a - b)[t.length >> 1];
  const broken = (list) =>
    list.flatMap((value, index) => (t[index] - t[index - 1] > PAUSE * usual ? [null, value] : value));
  return line(broken(t), broken(values), name, look);
}
