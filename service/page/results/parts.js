// Pieces that the views of all three kinds of job share.

import { element, notice, option } from "../dom.js";
import { withUnit } from "../format.js";
import { axis } from "./chart.js";

const ROUNDING = 1e-9;

/** Headline figures, from [name, text] pairs. A pair that is not there is left out. */
export const figures = (...pairs) =>
  element(
    "dl",
    { class: "figures" },
    pairs
      .filter(Boolean)
      .map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))),
  );

/** Over the frames and the probes. */
export const largestEstimate = ({ max, probes }) => Math.max(max, ...Object.values(probes));

export const warnings = (messages) => messages.map((message) => notice("warning", message));

export const charts = (...panels) =>
  element(
    "div",
    { class: "charts" },
    panels.filter(Boolean).map(({ node }) => node),
  );

/** `columns` are {title, cell(row), text}. Columns of text are set left, and numbers right. */
export function table(title, columns, rows) {
  const cells = (tag, content) =>
    columns.map((column) => element(tag, { class: column.text && "text" }, content(column)));
  return element(
    "div",
    { class: "table", role: "region", "aria-label": title, tabindex: 0 },
    element(
      "table",
      {},
      element(
        "thead",
        {},
        element(
          "tr",
          {},
          cells("th", (column) => column.title),
        ),
      ),
      element(
        "tbody",
        {},
        rows.map((row) =>
          element(
            "tr",
            {},
            cells("td", (column) => column.cell(row)),
          ),
        ),
      ),
    ),
  );
}

export function extremes(values) {
  let [lowest, highest] = [Infinity, -Infinity];
  for (const value of values.flat(2)) [lowest, highest] = [Math.min(lowest, value), Math.max(highest, value)];
  return [lowest, highest];
}

/** The extremes, widened if they differ by rounding alone, which would otherwise fill the chart. */
export function visibleRange(values) {
  const [lowest, highest] = extremes(values);
  const size = Math.max(Math.abs(lowest), Math.abs(highest));
  const margin = highest - lowest <= ROUNDING * size ? 0.01 * size || 1 : 0;
  return [lowest - margin, highest + margin];
}

/** The axis for u, for these lines. */
export const axisAround = (lines, units) =>
  axisOf("u", units, { autorangeoptions: { include: visibleRange(lines.map(({ y }) => y)) } });

/** An axis for t, x, y or u. */
export const axisOf = (name, units, more) => axis(withUnit(name, units[name]), more);

/** A labelled list. `choose` gets the index of the text chosen. */
export function chooser(label, texts, choose) {
  const onchange = ({ target }) => choose(target.selectedIndex);
  return element(
    "label",
    { class: "chooser" },
    label,
    element(
      "select",
      { onchange },
      texts.map((text, index) => option(index, text)),
    ),
  );
}

/** At most `most` entries, spread evenly, with the first and the last. */
export function spread(entries, most) {
  if (entries.length <= most) return entries;
  return Array.from(
    { length: most },
    (_, index) => entries[Math.round((index * (entries.length - 1)) / (most - 1))],
  );
}
