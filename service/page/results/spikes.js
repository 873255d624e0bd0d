// Spikes: their marks above a solve's traces, and a sweep's rate against what it varies.

import { fill, hint } from "../dom.js";
import { number } from "../format.js";
import { chart, line, style } from "./chart.js";
import { inRows } from "./rows.js";

/** In Hz, between the first spike and the last, so it needs two. */
const rateOf = (times) => (times.length > 1 ? (1000 * (times.length - 1)) / (times.at(-1) - times[0]) : 0);

/** A row of ticks for each of these probes, or false if none fired. */
export function spikeRow(spikes, names) {
  const lines = names.flatMap((name, index) => {
    const times = spikes?.[name] ?? [];
    const marks = {
      ...line(times, Array(times.length).fill(index), `spikes at ${name}`),
      mode: "markers",
      marker: { symbol: "line-ns", size: 9, line: { width: 2, color: style(index).color } },
      hovertemplate: "%{x:.6~g} ms",
      legendgroup: `probes ${index}`,
      showlegend: false,
    };
    return times.length ? marks : [];
  });
  const more = { range: [names.length - 0.4, -0.6], fixedrange: true, tickvals: [] };
  return lines.length > 0 && { title: "Spikes", share: names.length > 4 ? 1.2 : 0.7, lines, more };
}

/** `draw(across, series)` takes the title of the axis, and for each line its `name` and `points` [x, spikes]. */
export function firingChart() {
  const { node, draw } = chart("Firing", { tall: true });
  const note = node.appendChild(hint(null));
  const curves = (series, measure, showlegend) =>
    series.map(({ name, points }, index) => ({
      ...line(
        points.map(([x]) => x),
        points.map(([, times]) => measure(times)),
        name,
        style(index),
      ),
      mode: "lines+markers",
      legendgroup: `line ${index}`,
      showlegend,
    }));
  const more = { rangemode: "tozero" };
  const rows = (series) => [
    { title: "Rate, first to last (Hz)", share: 3, lines: curves(series, rateOf, true), more },
    { title: "Spikes", share: 2, lines: curves(series, ({ length }) => length, false), more },
  ];
  return {
    node,
    say: (text) => fill(note, text),
    draw: (across, series, xaxis) =>
      draw(...inRows(rows(series), across, { xaxis, showlegend: true, uirevision: across })),
  };
}

/** The headline figure, for the first probe that fired. */
export function spikeFigure(spikes, names, errors) {
  const name = names.find((each) => spikes[each]?.length);
  if (name === undefined) return ["Spikes", "none"];
  const error = errors?.[name];
  return [
    "Spikes",
    countAndRate(spikes[name]),
    `at ${name}${error ? `, timed to ${number(error, 1)} ms` : ""}`,
  ];
}

/** Such as "4, at 78.6 Hz". */
export const countAndRate = (times) =>
  `${times.length}${times.length > 1 ? `, at ${number(rateOf(times))} Hz` : ""}`;
