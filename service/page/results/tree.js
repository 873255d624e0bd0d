// The solved cell, coloured by voltage, with the time slider.

import { byValue, RAMP } from "../cell/painting.js";
import { Tree } from "../cell/tree.js";
import { cellView } from "../cell/view.js";
import { element } from "../dom.js";
import { number, withUnit } from "../format.js";
import { captionOf, style } from "./chart.js";
import { liveliest, visibleRange } from "./parts.js";
import { timeline } from "./timeline.js";

const MOST_FRAMES = 200;

export function treePanel(
  { tree: samples, sites, t: stored, units, problem },
  { more, addProbe },
  { wide, onTime },
) {
  const advice = stored.length
    ? "Point to read the voltage. Click to add a probe."
    : "No frames were stored. Solve it here to see the voltage.";
  const [tree, marks] = [new Tree(samples), marksOf(sites, problem)];
  const onPick = (spot, there) => {
    if (!spot || there.some(({ noun }) => noun === "probe")) return;
    const mark = addProbe(tree, spot);
    if (mark) marks.push(mark);
    view.mark(marks);
    view.say(
      mark
        ? "The probe is added. Solve again to record it."
        : "The form holds another problem now. Press “Edit this problem” first.",
    );
  };
  const view = cellView(tree, { title: "The cell, coloured by voltage", advice, onPick });
  const caption = captionOf("Cell");
  const node = element("figure", { class: wide && "wide" }, caption, view.node);
  view.mark(marks);

  // The frames are the bulk of the result, so the cell is drawn before they come.
  async function show() {
    if (!stored.length) return;
    const { t, u } = await more({ max_points: MOST_FRAMES });
    const range = visibleRange(u);
    const colour = (index) => {
      view.colour(byValue(u[index], range), u[index], units.u);
      onTime?.(t[index]);
    };
    const slider = timeline(t, units.t, liveliest(u, problem.equation.rest), colour);
    caption.append(slider.node);
    view.stage.append(colourBar(range, units.u));
    await slider.update();
  }

  return { node, show };
}

function marksOf(sites, { output, point_sources: sources }) {
  return sites.map(({ role, name, x, y, z }) => {
    const point = [x, y, z];
    if (role === "point_source")
      return {
        noun: "electrode",
        point,
        name: sources.length > 1 ? `electrode ${Number(name) + 1}` : "electrode",
      };
    const index = output.probes.findIndex((probe) => probe.name === name);
    return { noun: role, point, name, colour: style(index).color };
  });
}

function colourBar([lowest, highest], unit) {
  const digits =
    3 +
    Math.max(
      0,
      Math.ceil(Math.log10(Math.max(Math.abs(lowest), Math.abs(highest)) / (highest - lowest)) - 1),
    );
  return element(
    "div",
    { class: "colour-bar", style: `--ramp: linear-gradient(to top, ${RAMP})` },
    element("b", {}, withUnit("u", unit)),
    element(
      "p",
      {},
      [highest, (lowest + highest) / 2, lowest].map((value) =>
        element("span", {}, number(value, Math.min(digits, 10))),
      ),
    ),
  );
}
