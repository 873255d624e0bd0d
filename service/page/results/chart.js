// Plotly, with one look for every chart.

import { element } from "../dom.js";
import { shortened } from "../format.js";

// Okabe and Ito's colours, which stay apart under colour blindness.
export const COLOURS = [
  "#0072b2",
  "#d55e00",
  "#009e73",
  "#cc79a7",
  "#e69f00",
  "#56b4e9",
  "#1b2733",
  "#8c8c8c",
];

export const DASHES = ["solid", "dash", "dot"];
const LONGEST_NAME = 60;
const PIXELS_A_LETTER = 8;
const BY_TOUCH = matchMedia("(pointer: coarse)").matches;
// Where nothing can hover, as Firefox says when it finds no mouse, Plotly would show its tool bar for good.
const CANNOT_HOVER = matchMedia("(hover: none)").matches;
const CONFIG = {
  displayModeBar: BY_TOUCH || CANNOT_HOVER ? false : "hover",
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { filename: "fracable", scale: 2 },
};

let plotly;

/** The script is large, so it is fetched only once a chart is on its way. */
export const loadPlotly = () =>
  (plotly ??= new Promise((resolve, reject) => {
    const onerror = () => reject(new Error("The plotting script did not load. Reload the page."));
    document.head.append(element("script", { src: "page/plotly.min.js", onload: resolve, onerror }));
  }));

/** Plotly reads tags, entities, %{templates} and $formulas$ in any text that it is given. */
export const plain = (text) =>
  shortened(text, LONGEST_NAME).replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

export const MOST_LINES = COLOURS.length * DASHES.length;

/** Lines differ by colour first. With `dashes` above 1, each run of that many shares a colour. */
export function style(index, dashes = 1) {
  const colour = Math.floor(index / dashes);
  const dash = dashes > 1 ? index % dashes : Math.floor(index / COLOURS.length);
  return { width: 2, color: COLOURS[colour % COLOURS.length], dash: DASHES[dash % DASHES.length] };
}

export const line = (x, y, name, look = style(0)) => ({
  type: "scatter",
  mode: "lines",
  x,
  y,
  name: plain(name),
  line: { ...look, simplify: false },
  hoverlabel: { namelength: -1 },
});

export const axis = (title, more = {}) => ({
  title: { text: plain(title), standoff: 8, font: { size: 13 } },
  automargin: true,
  showline: true,
  linecolor: "#b9c4ce",
  gridcolor: "#e9eef2",
  zeroline: false,
  ticks: "outside",
  tickcolor: "#b9c4ce",
  ticklen: 4,
  exponentformat: "power",
  hoverformat: ".6~g",
  ...more,
});

/** Beside the chart if that takes under a third of its width, and else above it. */
function legendFor(traces, width) {
  const letters = Math.max(...traces.map(({ name = "" }) => name.length));
  const beside = width > 600 && letters * PIXELS_A_LETTER < width / 3;
  // The tool bar appears in the top right corner.
  return beside
    ? { y: 0.5, yanchor: "middle" }
    : { orientation: "h", y: 1, yanchor: "bottom", maxheight: 0.4 };
}

const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const svg = target.querySelector(".main-svg");
    const isStale = svg?.clientWidth !== target.clientWidth || svg?.clientHeight !== target.clientHeight;
    // A legend that now takes another number of lines stays where it was until the chart is drawn again.
    if (target.data && target.offsetWidth && isStale)
      Plotly.Plots.resize(target).then(() => target.data && Plotly.redraw(target));
  }
});

export const captionOf = (title, controls) => element("figcaption", {}, element("h3", {}, title), controls);

/** A titled chart. Put `node` in the page, then call `draw` as often as the data change. */
export function chart(title, { wide = false, tall = false, captioned = true, controls = null } = {}) {
  const plot = element("div", { class: tall ? "plot tall" : "plot", role: "img", "aria-label": title });
  const node = element("figure", { class: wide && "wide" }, captioned && captionOf(title, controls), plot);
  resizing.observe(plot);
  const draw = (traces, layout) =>
    Plotly.react(
      plot,
      traces,
      {
        font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3c4a57" },
        margin: { l: 56, r: 20, t: 12, b: 42 },
        legend: legendFor(traces, plot.offsetWidth),
        // A finger on a chart should scroll the page.
        dragmode: BY_TOUCH ? false : "zoom",
        uirevision: title,
        ...layout,
      },
      CONFIG,
    );
  return { node, plot, draw };
}

/** Frees the charts under `root`, before they leave the page. */
export function discardCharts(root) {
  for (const plot of root.querySelectorAll(".plot")) {
    resizing.unobserve(plot);
    if (plot.data) Plotly.purge(plot);
  }
}
