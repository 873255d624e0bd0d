// The solution itself: a space-time map and a profile in 1D, a map with a time slider in 2D.

import { quantity, withUnit } from "../format.js";
import { chart, line } from "./chart.js";
import { axisOf, liveliest, spread, visibleRange } from "./parts.js";
import { timeline } from "./timeline.js";

const MAP_POINTS = 400;
const SKETCH_POINTS = 24;
const FAINT_PROFILES = 9;
const FAINT = { width: 1, color: "#c5cfd8" };
const TRUE_TO_SCALE_UP_TO = 5;

const heatmap = (x, y, z, names, units, more) => ({
  type: "heatmap",
  x,
  y,
  z,
  zsmooth: "best",
  colorscale: "Viridis",
  colorbar: {
    title: { text: withUnit("u", units.u), side: "right" },
    thickness: 12,
    outlinewidth: 0,
    xpad: 4,
    ypad: 0,
    exponentformat: "power",
  },
  hovertemplate: `${names[0]} = %{x:.5~g}<br>${names[1]} = %{y:.5~g}<br>u = %{z:.6~g}<extra></extra>`,
  ...more,
});

const mapAxis = (name, units, values, more) =>
  axisOf(name, units, { range: [values[0], values.at(-1)], showgrid: false, ...more });

export async function cablePanels({ units, problem }, { more }) {
  const { t, x, u } = await more({ max_points: MAP_POINTS });
  const faint = spread(u, FAINT_PROFILES).map((frame) => ({
    ...line(x, frame, "", FAINT),
    hoverinfo: "skip",
  }));
  const [lowest, highest] = visibleRange(u);
  const margin = 0.05 * (highest - lowest);
  const range = { range: [lowest - margin, highest + margin] };
  const showProfile = (index) =>
    profile.draw([...faint, line(x, u[index], `t = ${quantity(t[index], units.t)}`)], {
      xaxis: axisOf("x", units),
      yaxis: axisOf("u", units, range),
      showlegend: false,
    });
  const slider = timeline(t, units.t, liveliest(u, problem.equation.rest), showProfile);
  const profile = chart("Profile", { controls: slider.node, wide: t.length === 1 });
  const profilePanel = { node: profile.node, show: slider.update };
  if (t.length === 1) return [profilePanel];

  const map = chart("Space and time");
  const showMap = () =>
    map.draw([heatmap(t, x, u, ["t", "x"], units, { transpose: true, zmin: lowest, zmax: highest })], {
      xaxis: mapAxis("t", units, t),
      yaxis: mapAxis("x", units, x),
    });
  return [{ node: map.node, show: showMap }, profilePanel];
}

/** Frames are fetched one at a time. A rough sketch of them all gives the peaks' times and one colour scale. */
export async function sheetPanel({ t: sampled, units, problem }, { more, onError }) {
  const sketch = await more({ max_points: SKETCH_POINTS });
  const times = [...new Set([...sampled, ...sketch.t])].sort((a, b) => a - b);
  const [zmin, zmax] = visibleRange(sketch.u);
  const { probes } = problem.output;
  const marks = {
    type: "scatter",
    mode: "markers",
    x: probes.map((probe) => probe.x),
    y: probes.map((probe) => probe.y),
    marker: { size: 7, color: "#fff", line: { width: 1, color: "#1b2733" } },
    hoverinfo: "skip",
  };

  async function showFrame(index) {
    const { x, y, u } = await more({ frames: frameNumber(problem, times, index), max_points: MAP_POINTS });
    const stretch = (x.at(-1) - x[0]) / (y.at(-1) - y[0]);
    const toScale = Math.max(stretch, 1 / stretch) <= TRUE_TO_SCALE_UP_TO;
    await map.draw([heatmap(x, y, u[0], ["x", "y"], units, { zmin, zmax }), marks], {
      xaxis: mapAxis("x", units, x, { constrain: "domain" }),
      yaxis: mapAxis("y", units, y, toScale && { scaleanchor: "x", constrain: "domain" }),
      showlegend: false,
    });
  }

  const first = times.indexOf(sketch.t[liveliest(sketch.u, problem.equation.rest)]);
  const slider = timeline(times, units.t, first, (index) => showFrame(index).catch(onError));
  const map = chart("Map", { controls: slider.node, tall: true, wide: !probes.length });
  return [{ node: map.node, show: slider.update }];
}

/** Which stored frame `times[index]` is. Only a list or "all" can store more frames than `times` holds. */
function frameNumber({ output, domain, grid }, times, index) {
  if (output.times === "all") return Math.round((times[index] / domain.t_end) * grid.nt);
  return output.times ? output.times.findIndex((time) => time >= times[index]) : index;
}
