// Pieces that the views of all kinds of job share.

import { element, notice, option } from "../dom.js";
import { withUnit } from "../format.js";
import { axis, COLOURS } from "./chart.js";

const ROUNDING = 1e-9;
const WARNINGS_SHOWN = 2;

/** Headline figures, each as [name, text] or [name, text, remark]. One that is not there is left out. */
export const figures = (...entries) =>
  element(
    "dl",
    { class: "figures" },
    entries.filter(Boolean).map(([name, text, remark]) => {
      const parts = [
        element("dt", {}, name),
        element("dd", {}, text, remark && element("small", {}, remark)),
      ];
      return element("div", {}, parts);
    }),
  );

/** Over the frames and the probes. */
export const largestEstimate = ({ max, probes }) => Math.max(max, ...Object.values(probes));

/** Past the first few, warnings are folded, so that they do not push the result out of sight. */
export function warnings(messages) {
  if (messages.length <= WARNINGS_SHOWN + 1)
    return messages.length > 0 && notice("warning", listOf(messages));
  const more = element("summary", {}, `${messages.length - WARNINGS_SHOWN} more warnings`);
  return notice(
    "warning",
    listOf(messages.slice(0, WARNINGS_SHOWN)),
    element("details", {}, more, listOf(messages.slice(WARNINGS_SHOWN))),
  );
}

const listOf = (texts) =>
  element(
    "ul",
    {},
    texts.map((text) => element("li", {}, text)),
  );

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
  for (const entry of values) {
    const [low, high] = Array.isArray(entry) ? extremes(entry) : [entry, entry];
    lowest = Math.min(lowest, low);
    highest = Math.max(highest, high);
  }
  return [lowest, highest];
}

/** The extremes, widened if they differ by rounding alone, which would otherwise fill the chart. */
export function visibleRange(values) {
  const [lowest, highest] = extremes(values);
  const size = Math.max(Math.abs(lowest), Math.abs(highest));
  const margin = highest - lowest <= ROUNDING * size ? 0.01 * size || 1 : 0;
  return [lowest - margin, highest + margin];
}

/** The frame to open on: the last of those that are farthest from rest. */
export function liveliest(frames, rest) {
  const distances = frames.map((frame) =>
    Math.max(...extremes(frame).map((value) => Math.abs(value - rest))),
  );
  return distances.lastIndexOf(Math.max(...distances));
}

/** A logarithmic axis for these values, with ticks that read as plain numbers. */
export function logScale(values) {
  const [lowest, highest] = extremes(values.flat().filter((value) => value > 0));
  const decades = Math.log10(highest / lowest);
  const dtick = decades > 2.5 ? Math.ceil(decades / 6) : decades > 0.7 ? "D2" : undefined;
  const isShort = lowest > 1e-3 && highest < 1e5;
  const tickformat = isShort ? ".4~g" : decades > 2.5 ? undefined : ".1~e";
  return { type: "log", dtick, tickformat, minorloglabels: "complete" };
}

/** The axis for u, for these lines. */
export const axisAround = (lines, units) =>
  axisOf("u", units, { autorangeoptions: { include: visibleRange(lines.map(({ y }) => y)) } });

/** An axis for t, x, y or u. */
export const axisOf = (name, units, more) => axis(withUnit(name, units[name]), more);

/** A labelled list. `choose` gets the index of the text chosen. */
export function chooser(label, texts, choose, chosen = 0) {
  const onchange = ({ target }) => choose(target.selectedIndex);
  return element(
    "label",
    { class: "chooser" },
    label,
    element(
      "select",
      { onchange },
      texts.map((text, index) => option(index, text, index === chosen)),
    ),
  );
}

/** Shows `entries` as many at a time as there are colours. `node` turns the pages, if there are several. */
export function pager(label, entries, onTurn) {
  const size = COLOURS.length;
  const spans = Array.from(
    { length: Math.ceil(entries.length / size) },
    (_, page) => `${page * size + 1} to ${Math.min((page + 1) * size, entries.length)} of ${entries.length}`,
  );
  let first = 0;
  const turn = (page) => {
    first = page * size;
    onTurn();
  };
  return {
    node: spans.length > 1 && chooser(label, spans, turn),
    shown: () => entries.slice(first, first + size),
  };
}

/** At most `most` entries, spread evenly, with the first and the last. */
export function spread(entries, most) {
  if (entries.length <= most) return entries;
  return Array.from(
    { length: most },
    (_, index) => entries[Math.round((index * (entries.length - 1)) / (most - 1))],
  );
}
