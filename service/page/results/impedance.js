// The Bode plot: the impedance from the electrode to each probe.

import { fill, hint } from "../dom.js";
import { quantity, withUnit } from "../format.js";
import { chart, line, style } from "./chart.js";
import { logScale, pager } from "./parts.js";
import { impedanceSource, recordersOf, whileHeld } from "./places.js";
import { inRows } from "./rows.js";

const MOST_MARKERS = 40;
const MOST_NEPERS_A_STEP = 2;
/** In the logarithm of frequency. About a resonance, the phase turns while the magnitude comes back. */
const WIDEST_RESONANT_STEP = 1;
const WRAPPED =
  "Phases drawn as dots are wrapped to ±180°: these frequencies do not tell how many whole turns they lag. " +
  "Closer ones, from a low one on, would.";

export function bodePanel(result) {
  const { impedance, problem, units } = result;
  const { frequencies, magnitude, phase } = impedance;
  const mayResonate = Boolean(problem.membrane?.sag_tau_ms || problem.membrane?.channels?.length);
  const unit = units.u && "MΩ";
  const rising = [...frequencies.keys()].filter((index) => frequencies[index] > 0);
  rising.sort((a, b) => frequencies[a] - frequencies[b]);
  const pick = (values) => rising.map((index) => values[index]);
  const probes = pager("Probes", recordersOf(problem), show);
  const { node, plot, draw } = chart("Impedance", { wide: true, tall: true, controls: probes.node });
  const note = hint(null);
  plot.hidden = !rising.length;
  node.append(note);

  function show() {
    const names = probes.shown().map(({ name }) => name);
    const curve = (values, index) => ({
      ...line(pick(frequencies), values, names[index], style(index)),
      mode: rising.length > MOST_MARKERS ? "lines" : "lines+markers",
      marker: { size: 5, color: style(index).color },
      legendgroup: `probe ${index}`,
    });
    const magnitudes = names.map((name) => pick(magnitude[name]));
    // A drift delays a signal without weakening it.
    const continued = names.map(
      (name, index) =>
        !problem.equation.velocity &&
        continuedPhase(pick(frequencies), magnitudes[index], pick(phase[name]), mayResonate),
    );
    const phases = names.map((name, index) => ({
      ...curve(continued[index] || pick(phase[name]), index),
      ...(!continued[index] && { mode: "markers" }),
      showlegend: false,
    }));
    const rows = [
      {
        title: withUnit("Magnitude", unit),
        share: 3,
        lines: magnitudes.map(curve),
        more: logScale(magnitudes),
      },
      { title: "Phase (°)", share: 2, lines: phases },
    ];
    // A logarithmic axis has no place for 0.
    const steady = frequencies.indexOf(0);
    const atZero = (name) => `${name} ${quantity(magnitude[name][steady], unit)}`;
    fill(
      note,
      `From ${impedanceSource(result)} to each probe${whileHeld(result)}.`,
      steady >= 0 && ` For a steady current: ${names.map(atZero).join(", ")}.`,
      rising.length > 0 && !continued.every(Boolean) && ` ${WRAPPED}`,
    );
    const layout = { xaxis: logScale(frequencies), showlegend: true };
    return draw(...inRows(rows, withUnit("Frequency", units.u && "Hz"), layout));
  }

  return { node, show };
}

/**
 * The phase continued past ±180°, or null if these rising frequencies do not settle its whole turns.
 *
 * A diffusing signal lags by about a radian for each neper that it loses. So the lag at the first frequency is
 * under half a turn if the magnitude falls there no faster than 1/f, and each further loss tells the next turn.
 */
function continuedPhase(frequencies, magnitudes, degrees, mayResonate) {
  const losses = magnitudes.map((size, index) => (index ? Math.log(magnitudes[index - 1] / size) : 0));
  const spans = frequencies.map((each, index) => (index ? Math.log(each / frequencies[index - 1]) : 0));
  const isSmall = (loss, index) =>
    Math.abs(loss) < MOST_NEPERS_A_STEP && !(mayResonate && spans[index] > WIDEST_RESONANT_STEP);
  if (!(losses[1] < spans[1] && losses.every(isSmall))) return null;
  let last = 0;
  return degrees.map((angle, index) => {
    const expected = last - (Math.max(losses[index], 0) * 180) / Math.PI;
    return (last = angle - 360 * Math.round((angle - expected) / 360));
  });
}
