// Charts of several rows over one axis: a response above its stimulus, or data above their residuals.

import { element } from "../dom.js";
import { axis } from "./chart.js";

/** Fixed, so that what is laid over a chart can tell where its axis lies. */
export const MARGIN = { l: 62, r: 12, t: 24, b: 42 };

const GAP = 0.06;

/** Gives the traces and the layout for `rows` of {title, share, lines, more}. `more` goes to the row's axis. */
export function inRows(rows, across, { xaxis, ...more } = {}) {
  const suffix = (index) => (index ? index + 1 : "");
  const height = (1 - GAP * (rows.length - 1)) / rows.reduce((sum, { share }) => sum + share, 0);
  const layout = {
    margin: MARGIN,
    xaxis: axis(across, { anchor: `y${suffix(rows.length - 1)}`, automargin: false, ...xaxis }),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", maxheight: 0.3, tracegroupgap: 0 },
    hovermode: "x",
    hoverdistance: -1,
    ...more,
  };
  let top = 1;
  rows.forEach(({ title, share, more: own }, index) => {
    const domain = [Math.max(top - share * height, 0), top];
    layout[`yaxis${suffix(index)}`] = axis(title, {
      domain,
      automargin: false,
      ...(share <= 1 && { nticks: 4 }),
      ...own,
    });
    top = domain[0] - GAP;
  });
  const traces = rows.flatMap(({ lines }, index) =>
    lines.map((each) => ({ ...each, yaxis: `y${suffix(index)}` })),
  );
  return [traces, layout];
}

/**
 * A layer over a chart of rows that is as wide as its axis. It goes beside the chart's `plot`, at the foot
 * of a figure.
 */
export const overlay = (name) =>
  element("div", {
    class: `overlay ${name}`,
    style: `left: ${MARGIN.l}px; right: ${MARGIN.r}px; bottom: ${MARGIN.b}px`,
  });

/** Gives a function that marks a time with a line. Moving it does not redraw the chart. */
export function timeCursor(plot) {
  const [layer, cursor] = [overlay("cursor"), element("div", { hidden: true })];
  layer.append(cursor);
  plot.after(layer);
  let marked;
  function place() {
    const {
      type,
      range: [first, last],
    } = plot.layout.xaxis;
    const share = ((type === "log" ? Math.log10(marked) : marked) - first) / (last - first);
    // The legend above the rows may take several lines.
    layer.style.top = `${plot.offsetTop + Number(plot.querySelector(".nsewdrag")?.getAttribute("y"))}px`;
    cursor.hidden = !(share >= 0 && share <= 1);
    cursor.style.left = `${100 * share}%`;
  }
  return (time) => {
    if (!plot.layout) return;
    if (marked === undefined) plot.on("plotly_afterplot", place);
    marked = time;
    place();
  };
}
