// A solve's traces over time: the probes, the clamps' currents and the stimuli, with the run before
// behind them.

import { checkbox, element } from "../dom.js";
import { withUnit } from "../format.js";
import { nameOf } from "../names.js";
import { chart, COLOURS, DASHES, line, style } from "./chart.js";
import { chooser, logScale, visibleRange } from "./parts.js";
import { inRows, timeCursor } from "./rows.js";

const STIMULUS = { width: 1.5, color: "#586776" };
const FAINT = 0.3;
const SMALLEST_SHARE = 1e-6;
const PIXELS_A_SHARE = 74;

/** The user's choices last from one run to the next, so that runs can be compared. */
const shown = { logTime: false, logValues: false, previous: true };

/** `previous` is the result that was on show before this one, if any. */
export function tracePanel(result, previous, { wide }) {
  const { probes, currents, units } = result;
  const names = result.problem.output.probes.map(({ name }) => name);
  const groups = Array.from({ length: Math.ceil(names.length / COLOURS.length) }, (_, index) =>
    names.slice(index * COLOURS.length, (index + 1) * COLOURS.length),
  );
  const sharesNames = (key) =>
    Object.keys(result[key]?.values ?? {}).some((name) => hasTrace(previous[key], name));
  const comparable = previous && previous.units.u === units.u && ["probes", "currents"].some(sharesNames);
  let group = 0;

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
    return { title, share: 3, lines: [...lines, ...before], more };
  }

  function show() {
    const [u, current] = shown.logValues ? ["|u − rest|", "|Clamp current|"] : ["u", "Clamp current"];
    const rows = [
      groups.length > 0 &&
        rowOf("probes", groups[group], 0, withUnit(u, units.u), (run) => run.problem.equation.rest),
      currents &&
        rowOf(
          "currents",
          Object.keys(currents.values),
          groups[group]?.length ?? 0,
          `${current} (nA)`,
          () => 0,
        ),
      ...stimulusRows(result),
    ].filter(Boolean);
    const { t } = currents ?? probes;
    const xaxis = shown.logTime ? logScale(t) : { range: [0, t.at(-1)] };
    if (wide)
      plot.style.height = `${
        70 +
        PIXELS_A_SHARE *
          Math.min(
            rows.reduce((sum, { share }) => sum + share, 0),
            6,
          )
      }px`;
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
  const spans = groups.map(
    (each, index) => `${index * COLOURS.length + 1} to ${index * COLOURS.length + each.length}`,
  );
  const chooseGroup = (index) => {
    group = index;
    show();
  };
  const controls = element(
    "div",
    { class: "choosers" },
    groups.length > 1 && chooser("Probes", spans, chooseGroup),
    comparable &&
      toggle("Previous run", "previous", `Drawn faintly: ${previous.label ?? "the result shown before"}`),
    toggle("log t", "logTime"),
    toggle("log u", "logValues", "The distance from rest, on a logarithmic axis"),
  );
  const title = !currents
    ? "Probe traces"
    : groups.length
      ? "Probe traces and clamp currents"
      : "Clamp currents";
  const { node, plot, draw } = chart(title, { wide, tall: true, controls });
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
    share: 0.8,
    more: { rangemode: unit === "mV" ? "normal" : "tozero" },
    lines: stimuli
      .filter((stimulus) => stimulus.unit === unit)
      .map(({ t, values, path }, index) => ({
        ...line(t, values, stimuli.length > 1 ? nameOf(path) : "stimulus", {
          ...STIMULUS,
          dash: DASHES[index % DASHES.length],
        }),
        showlegend: stimuli.length > 1 && index < DASHES.length,
      })),
  }));
}
