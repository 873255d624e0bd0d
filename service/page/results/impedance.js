// The Bode plot: the impedance from the electrode to each probe.

import { hint } from "../dom.js";
import { quantity, withUnit } from "../format.js";
import { chart, line, MOST_LINES, style } from "./chart.js";
import { logScale } from "./parts.js";
import { inRows } from "./rows.js";

const MOST_MARKERS = 40;

export function bodePanel({ impedance: { frequencies, magnitude, phase }, problem, units }) {
  const names = problem.output.probes.map(({ name }) => name).slice(0, MOST_LINES);
  const unit = units.u && "MΩ";
  const rising = [...frequencies.keys()].filter((index) => frequencies[index] > 0);
  rising.sort((a, b) => frequencies[a] - frequencies[b]);
  const pick = (values) => rising.map((index) => values[index]);
  const curves = (valuesOf, showlegend) =>
    names.map((name, index) => ({
      ...line(pick(frequencies), valuesOf(name), name, style(index)),
      mode: rising.length > MOST_MARKERS ? "lines" : "lines+markers",
      marker: { size: 5 },
      legendgroup: `probe ${index}`,
      showlegend,
    }));
  const rows = [
    {
      title: withUnit("Magnitude", unit),
      share: 3,
      lines: curves((name) => pick(magnitude[name]), true),
      more: logScale(Object.values(magnitude)),
    },
    { title: "Phase (°)", share: 2, lines: curves((name) => unwrapped(pick(phase[name])), false) },
  ];
  const { node, plot, draw } = chart("Impedance", { wide: true, tall: true });
  plot.hidden = !rising.length;
  // A logarithmic axis has no place for 0.
  const steady = frequencies.indexOf(0);
  const atZero = (name) => `${name} ${quantity(magnitude[name][steady], unit)}`;
  if (steady >= 0) node.append(hint(`For a steady current: ${names.map(atZero).join(", ")}.`));
  const layout = { xaxis: logScale(frequencies), showlegend: true };
  return { node, show: () => draw(...inRows(rows, withUnit("Frequency", units.u && "Hz"), layout)) };
}

/** Far from the electrode the lag passes 180°, where the service's phase starts again from the top. */
function unwrapped(degrees) {
  let last = 0;
  return degrees.map((angle) => (last = angle - 360 * Math.round((angle - last) / 360)));
}
