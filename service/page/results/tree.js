// The solved cell, coloured by voltage with a time slider, or by impedance with one for the frequency.

import { byValue, RAMP } from "../cell/painting.js";
import { Tree } from "../cell/tree.js";
import { cellView } from "../cell/view.js";
import { element, fill, hint } from "../dom.js";
import { number, withUnit } from "../format.js";
import { captionOf, style } from "./chart.js";
import { chooser, extremes, liveliest, visibleRange } from "./parts.js";
import { impedanceSource, recordersOf, whileHeld } from "./places.js";
import { timeline } from "./timeline.js";

const MOST_FRAMES = 200;

export function treePanel(result, { more, addProbe, onError }, { wide, onTime }) {
  const { tree: samples, sites, t: stored, impedance_map: map, problem } = result;
  const colourings = [
    ...impedanceColourings(result),
    ...(stored.length ? [voltage(result, more, onTime)] : []),
  ];
  const advice = colourings.length
    ? `Point to read the ${map ? "value" : "voltage"}. Click to add a probe.`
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
  const title = `The cell, coloured by ${map ? "impedance or voltage" : "voltage"}`;
  const view = cellView(tree, { title, advice, onPick });
  const names = colourings.map(({ name }) => name);
  const choice = names.length > 1 && chooser("Colour by", names, (index) => show(index).catch(onError));
  const [caption, note] = [captionOf("Cell", choice), hint(null)];
  const node = element("figure", { class: wide && "wide" }, caption, view.node, note);
  let [slider, bar, chosen] = [];
  view.mark(marks);

  async function show(index = 0) {
    const colouring = (chosen = colourings[index]);
    if (!colouring) return;
    const { values, timelineFor } = await colouring.load();
    if (colouring !== chosen) return;
    const { unit, isLogarithmic } = colouring;
    const scale = isLogarithmic
      ? logarithmic(values)
      : { range: visibleRange(values), to: Number, from: Number };
    for (const old of [slider?.node, bar]) old?.remove();
    slider = timelineFor((step) =>
      view.colour(byValue(values[step].map(scale.to), scale.range), values[step], unit),
    );
    caption.append(slider.node);
    view.stage.append((bar = colourBar(withUnit(colouring.symbol, unit), scale)));
    fill(note, colouring.note);
    await slider.update();
  }

  return { node, show };
}

/**
 * A colouring's `load()` gives its `values[step][sample]`, and `timelineFor(paint)`, a slider over the steps.
 * The frames are the bulk of a result, so the cell is drawn before they come.
 */
function voltage({ units, problem }, more, onTime) {
  let frames;
  async function load() {
    const { t, u } = await (frames ??= more({ max_points: MOST_FRAMES }));
    const timelineFor = (paint) =>
      timeline(t, units.t, liveliest(u, problem.equation.rest), (step) => {
        paint(step);
        if (onTime) onTime(t[step]);
      });
    return { values: u, timelineFor };
  }
  return { name: "Voltage", symbol: "u", unit: units.u, load };
}

function impedanceColourings(result) {
  if (!result.impedance_map) return [];
  const { frequencies, magnitude } = result.impedance_map;
  const rising = [...frequencies.keys()].sort((a, b) => frequencies[a] - frequencies[b]);
  const inOrder = (values) => rising.map((index) => values[index]);
  const all = result.impedance?.frequencies.length ?? result.problem.output.frequencies.length;
  const thinned =
    frequencies.length < all ? ` The slider has ${frequencies.length} of the ${all} frequencies.` : "";
  let current = 0;
  const timelineFor = (paint) =>
    timeline(inOrder(frequencies), "Hz", current, (step) => paint((current = step)), {
      name: "Frequency",
      symbol: "f",
    });
  const colouring = (name, values, meaning) => ({
    name,
    symbol: "|Z|",
    unit: "MΩ",
    isLogarithmic: true,
    note: `${meaning}${whileHeld(result)}.${thinned}`,
    load: () => ({ values: inOrder(values), timelineFor }),
  });
  const { input, transfer } = magnitude;
  return [
    colouring("Input impedance", input, "The voltage at each place for a current that enters there"),
    transfer &&
      colouring("Transfer impedance", transfer, `Between each place and ${impedanceSource(result)}`),
  ].filter(Boolean);
}

/** A scale has a `range`, and takes values `to` it and `from` it. Here 0 gets the lowest colour. */
function logarithmic(values) {
  const [lowest, highest] = extremes(values.map((row) => row.filter((value) => value > 0)));
  const range = visibleRange(lowest <= highest ? [lowest, highest] : [1]).map(Math.log);
  return { range, to: (value) => Math.max(Math.log(value), range[0]), from: Math.exp };
}

function marksOf(sites, problem) {
  const names = recordersOf(problem).map(({ name }) => name);
  return sites.map(({ role, name, x, y, z }) => {
    const point = [x, y, z];
    if (role === "point_source") {
      const numbered = problem.point_sources.length > 1 ? `electrode ${Number(name) + 1}` : "electrode";
      return { noun: "electrode", point, name: numbered };
    }
    if (role === "synapse")
      return { noun: role, point, name: /^\d+$/.test(name) ? `synapse ${Number(name) + 1}` : name };
    return { noun: role, point, name, colour: style(names.indexOf(name)).color };
  });
}

function colourBar(title, { range: [low, high], from }) {
  const ticks = [high, (low + high) / 2, low].map((tick) => from(tick));
  const size = Math.max(...ticks.map(Math.abs));
  const digits = 3 + Math.max(0, Math.ceil(Math.log10(size / (ticks[0] - ticks[2])) - 1));
  return element(
    "div",
    { class: "colour-bar", style: `--ramp: linear-gradient(to top, ${RAMP})` },
    element("b", {}, title),
    element(
      "p",
      {},
      ticks.map((value) => element("span", {}, number(value, Math.min(digits, 10)))),
    ),
  );
}
