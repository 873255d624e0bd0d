// Stretches of time that are dragged over a chart: a fit's window and its baseline.

import { element, fill } from "../dom.js";
import { number, rounded } from "../format.js";
import { overlay } from "../results/rows.js";

const STEPS_ACROSS = 400;
const WIDTH_FOR_TIMES = 130;
const KEY_STEPS = {
  ArrowLeft: -1,
  ArrowDown: -1,
  ArrowRight: 1,
  ArrowUp: 1,
  PageDown: -20,
  PageUp: 20,
  Home: -Infinity,
  End: Infinity,
};

/**
 * Lays bands over a chart of rows. `show` takes {name, ends} for each, and the first and last time of the data.
 * `onChange(index, ends)` is called when a drag ends or a key is pressed.
 */
export function bandsOver(plot, onChange) {
  const node = overlay("bands");
  let [bands, span] = [[], [0, 1]];

  const visible = () => plot.layout?.xaxis.range ?? span;
  const step = () => 10 ** Math.round(Math.log10((visible()[1] - visible()[0]) / STEPS_ACROSS));

  function place() {
    const [first, last] = visible();
    bands.forEach(({ name, ends }, index) => {
      const band = node.children[index];
      const [left, right] = ends.map(
        (time) => (100 * (Math.min(Math.max(time, first), last) - first)) / (last - first),
      );
      Object.assign(band.style, { left: `${left}%`, width: `${right - left}%` });
      const times = ends.map((time) => number(time, 6)).join(" to ");
      band.querySelector(".tab").textContent = band.offsetWidth > WIDTH_FOR_TIMES ? `${name} ${times}` : name;
      band.querySelectorAll(".edge").forEach((edge, side) => {
        [edge.ariaValueNow, edge.ariaValueMin, edge.ariaValueMax] = [ends[side], ...span];
        edge.classList.toggle("beyond", ends[side] < first - step() || ends[side] > last + step());
      });
    });
  }

  /** Moves the `sides` of a band from the ends `from`, as far as the data and its other end allow. */
  function move(index, sides, from, by) {
    const least = sides.includes(0) ? span[0] - from[0] : from[0] + step() - from[1];
    const most = sides.includes(1) ? span[1] - from[1] : from[1] - step() - from[0];
    const snapped = Math.round((from[sides[0]] + by) / step()) * step() - from[sides[0]];
    const shift = Math.min(Math.max(snapped, least), most);
    bands[index].ends = from.map((time, side) => (sides.includes(side) ? rounded(time + shift, 10) : time));
    place();
  }

  function grip(index, sides, attributes) {
    const onpointerdown = ({ currentTarget: target, pointerId, clientX }) => {
      const [from, timePerPixel] = [bands[index].ends, (visible()[1] - visible()[0]) / node.offsetWidth];
      target.setPointerCapture(pointerId);
      target.onpointermove = (event) => move(index, sides, from, (event.clientX - clientX) * timePerPixel);
      target.onlostpointercapture = () => {
        target.onpointermove = null;
        if (bands[index].ends !== from) onChange(index, bands[index].ends);
      };
    };
    const onkeydown = (event) => {
      if (!KEY_STEPS[event.key]) return;
      event.preventDefault();
      move(index, sides, bands[index].ends, KEY_STEPS[event.key] * step());
      onChange(index, bands[index].ends);
    };
    return element("div", { onpointerdown, onkeydown, ...attributes });
  }

  function band({ name }, index) {
    const edge = (word, side) =>
      grip(index, [side], {
        class: "edge",
        role: "slider",
        tabindex: 0,
        "aria-label": `${word} of the ${name}`,
      });
    return element(
      "div",
      { class: `band ${name}` },
      grip(index, [0, 1], { class: "tab" }),
      ["Start", "End"].map(edge),
    );
  }

  function show(shown, times) {
    const names = (list) => list.map(({ name }) => name).join();
    // Kept if they can be, so that the focus stays on an edge.
    if (names(shown) !== names(bands)) fill(node, shown.map(band));
    [bands, span] = [shown, times];
    place();
  }

  return { node, show, place };
}
