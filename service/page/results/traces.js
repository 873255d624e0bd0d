// A solve's traces over time: the spikes, the probes, the currents and the stimuli, with the run before
// behind them.

import { checkbox, element, hint } from "../dom.js";
import { withUnit } from "../format.js";
import { nameOf } from "../names.js";
import { chart, DASHES, line, style } from "./chart.js";
import { logScale, pager, visibleRange } from "./parts.js";
import { conductorsOf, recordersOf } from "./places.js";
import { inRows, timeCursor } from "./rows.js";
import { spikeRow } from "./spikes.js";

const STIMULUS = { width: 1.5, color: "#586776" };
const FAINT = 0.3;
const SMALLEST_SHARE = 1e-6;
const PIXELS_A_SHARE = 74;
const LEAST_SHARES_BESIDE = 4.5;
/** The service sends no more. */
const MOST_STIMULI = 16;

/** The user's choices last from one run to the next, so that runs can be compared. */
const shown = { logTime: false, logValues: false, previous: true };

/** `previous` is the result that was on show before this one, if any. */
export function tracePanel(result, previous, { wide }) {
  const { probes, currents, spikes, stimuli, problem, units } = result;
  const [recorders, conductors] = [recordersOf(problem), conductorsOf(problem)];
  const pages = [pager("Probes", recorders, show), pager("Currents", conductors, show)];
  const sharesNames = (key) =>
    Object.keys(result[key]?.values ?? {}).some((name) => hasTrace(previous[key], name));
  const comparable = previous && previous.units.u === units.u && ["probes", "currents"].some(sharesNames);

  function rowOf(key, traceNames, firstColour, title, restOf) {
    const curve = (run, name, index) => {
      const values = run[key].values[name];
      return line(
        run[key].t,
        shown.logValues ? sizes(values, restOf(run)) : values,
        name,
        style(firstColour + index),
      );
    };
    const lines = traceNames.map((name, index) => ({
      ...curve(result, name, index),
      legendgroup: `${key} ${index}`,
    }));
    const before = (comparable && shown.previous ? traceNames : []).flatMap((name, index) =>
      hasTrace(previous[key], name)
        ? {
            ...curve(previous, name, index),
            opacity: FAINT,
            showlegend: false,
            hoverinfo: "skip",
            legendgroup: `${key} ${index}`,
          }
        : [],
    );
    const more = shown.logValues
      ? logScale(lines.map(({ y }) => y))
      : { autorangeoptions: { include: visibleRange(lines.map(({ y }) => y)) } };
    return {
      title,
      share: key === "currents" && recorders.length ? 2 : 3,
      lines: [...lines, ...before],
      more,
    };
  }

  function show() {
    const [u, current] = shown.logValues ? ["|u − rest|", "|Current|"] : ["u", "Current"];
    const [names, currentNames] = pages.map((page) => page.shown().map(({ name }) => name));
    const rows = [
      spikeRow(spikes, names),
      names.length > 0 && rowOf("probes", names, 0, withUnit(u, units.u), (run) => run.problem.equation.rest),
      currents && rowOf("currents", currentNames, names.length, `${current} (nA)`, () => 0),
      ...stimulusRows(result),
    ].filter(Boolean);
    const { t } = currents ?? probes;
    const xaxis = shown.logTime ? logScale(t) : { range: [0, t.at(-1)] };
    // The chart grows with its rows, so that each is as tall as its title is long.
    const shares = rows.reduce((sum, { share }) => sum + share, 0);
    plot.style.height = `${70 + PIXELS_A_SHARE * Math.max(shares, wide ? 0 : LEAST_SHARES_BESIDE)}px`;
    return draw(
      ...inRows(rows, withUnit("t", units.t), {
        xaxis,
        showlegend: true,
        uirevision: `${shown.logTime} ${shown.logValues}`,
      }),
    );
  }

  const toggle = (text, key, title) =>
    checkbox(
      text,
      shown[key],
      (on) => {
        shown[key] = on;
        show();
      },
      { title },
    );
  const controls = element(
    "div",
    { class: "choosers" },
    pages.map((page) => page.node),
    comparable &&
      toggle("Previous run", "previous", `Drawn faintly: ${previous.label ?? "the result shown before"}`),
    toggle("log t", "logTime"),
    toggle("log u", "logValues", "The distance from rest, on a logarithmic axis"),
  );
  const kind = conductors.every(({ role }) => role === "clamp") ? "clamp currents" : "currents";
  const alone = kind[0].toUpperCase() + kind.slice(1);
  const title = !currents ? "Probe traces" : recorders.length ? `Probe traces and ${kind}` : alone;
  const { node, plot, draw } = chart(title, { wide, tall: true, controls });
  if (stimuli.length === MOST_STIMULI)
    plot.before(hint(`At most the first ${MOST_STIMULI} inputs are drawn.`));
  return { node, show, markTime: timeCursor(plot) };
}

const hasTrace = (traces, name) => Object.hasOwn(traces?.values ?? {}, name);

/** For a logarithmic axis. Values far below the peak are left out, or rounding would fill the chart. */
function sizes(values, rest) {
  const floor = SMALLEST_SHARE * Math.max(...values.map((value) => Math.abs(value - rest)));
  return values.map((value) => (Math.abs(value - rest) > floor ? Math.abs(value - rest) : null));
}

/** A row for each unit. */
function stimulusRows({ stimuli }) {
  const units = [...new Set(stimuli.map(({ unit }) => unit))];
  return units.map((unit) => ({
    title: withUnit("Input", unit),
    share: 1,
    more: { rangemode: unit === "mV" ? "normal" : "tozero" },
    lines: stimuli
      .filter((stimulus) => stimulus.unit === unit)
      .map(({ t, values, path }, index) => ({
        ...line(t, values, stimuli.length > 1 ? `input of ${nameOf(path)}` : "stimulus", {
          ...STIMULUS,
          dash: DASHES[index % DASHES.length],
        }),
        showlegend: stimuli.length > 1 && index < DASHES.length,
      })),
  }));
}
