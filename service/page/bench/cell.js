// The bench's cell: its size, and placing probes, electrodes and clamps on it.

import { LEFT_OUT, OTHER_TYPE, TYPE_COLOURS } from "../cell/painting.js";
import { COLUMNS, samplesOfSwc, Tree, TYPE_NAMES } from "../cell/tree.js";
import { cellView } from "../cell/view.js";
import { checkbox, element, factList, fill, hint } from "../dom.js";
import * as editor from "../editor/editor.js";
import { PLACED } from "../editor/electrodes.js";
import { isObject, problemOf } from "../editor/paths.js";
import { count, grouped } from "../format.js";
import { style } from "../results/chart.js";
import { warnings } from "../results/parts.js";
import { describeUpload, fileName } from "../uploads.js";

const AXON = 2;
const SAME_PLACE_UM = 5;

/** Text that changes whenever the request names another cell. */
export function cellKey(morphology) {
  if (!isObject(morphology)) return null;
  const { file, swc, samples } = morphology;
  const columns =
    isObject(samples) &&
    Object.values(samples).map((values) => [values?.length, values?.[1], values?.at?.(-1)]);
  return file || swc || (columns && JSON.stringify(columns)) || null;
}

export async function cellPanel({ file, swc, samples }) {
  const description = file && (await describeUpload("morphologies", file, "?samples=true"));
  const table = description ? description.tree : swc ? samplesOfSwc(String(swc)) : samples;
  if (!table.id?.length || COLUMNS.some((name) => table[name]?.length !== table.id.length))
    throw new Error("This cell cannot be drawn. Solve, and the service says what is wrong.");
  const [facts, notes, holder] = [hint(null), element("div", { class: "notes" }), element("div")];
  const axon = checkbox("Leave out the axon", false, (on) => editor.change((body) => excludeAxon(body, on)));
  const tools = toolChooser();
  let [tree, view, drawnWith] = [];

  function onPick(spot, marks) {
    const noun = tools.querySelector(":checked").value;
    const there = marks.findLast((mark) => mark.noun === noun);
    editor.change((body) => {
      if (there)
        problemOf(body)
          .at(...PLACED[noun].path)
          .removeAt(there.index);
      else if (spot) add(problemOf(body), noun, tree.nameOf(spot));
    });
  }

  const onMove = ({ noun, index }, spot) =>
    editor.change(
      (body) => (problemOf(body).at(...PLACED[noun].path, index, "at").value = tree.nameOf(spot)),
    );

  function addProbe(solved, spot) {
    const at = solved.nameOf(spot);
    const [there, here] = [solved, tree].map((each) => each.locate(at));
    if (!here || here.some((um, axis) => Math.abs(um - there[axis]) > SAME_PLACE_UM)) return null;
    editor.change((body) => add(problemOf(body), "probe", at));
    return marksOf(problemOf(editor.current()), tree).findLast(({ noun }) => noun === "probe");
  }

  function update(body) {
    const morphology = problemOf(body).at("morphology");
    const { scale, exclude } = morphology.value;
    const isHeeded = (message) =>
      ["scale", "min_radius_um"].some((key) => morphology.at(key).given && message.includes(key));
    fill(notes, warnings((description?.warnings ?? []).filter((message) => !isHeeded(message))));
    if (drawnWith !== JSON.stringify([scale, exclude])) {
      drawnWith = JSON.stringify([scale, exclude]);
      tree = new Tree(table, { scale, exclude });
      const advice = "Drag a mark to move it, or click it to remove it.";
      view = cellView(tree, { title: "The cell, to place things on", advice, onPick, onMove });
      view.stage.append(typeKey(tree));
      fill(holder, view.node);
      fill(facts, sizeOf(description, tree, Number(scale) || 1));
    }
    axon.control.checked = [exclude].flat().some(isAxon);
    view.mark(marksOf(problemOf(body), tree));
  }

  const node = [
    element("header", {}, element("h3", {}, file ? fileName(file) : "The cell"), facts),
    notes,
    element(
      "div",
      { class: "panel-controls" },
      element("span", { class: "hint", "aria-hidden": "true" }, "Click to add"),
      tools,
    ),
    holder,
    table.type.includes(AXON) && axon,
  ];
  return { node, update, addProbe };
}

const add = (problem, noun, at) =>
  problem.at(...PLACED[noun].path).append({ ...PLACED[noun].create(problem), at });

function sizeOf(description, tree, scale) {
  const samples = count(description?.samples ?? tree.count, "sample");
  if (!description) return samples;
  const { tips, length_um: length, area_um2: area } = description;
  return factList([
    samples,
    count(tips, "tip"),
    `${grouped(length * scale, 5)} µm of cable`,
    `${grouped(area * scale ** 2, 5)} µm² of membrane`,
  ]);
}

function toolChooser() {
  const choice = (noun, index) =>
    element(
      "label",
      {},
      element("input", { type: "radio", name: "tool", value: noun, checked: !index }),
      noun[0].toUpperCase() + noun.slice(1),
    );
  const legend = element("legend", { class: "unseen" }, "Click to add");
  return element("fieldset", { class: "switch" }, legend, Object.keys(PLACED).map(choice));
}

function typeKey(tree) {
  const entry = (row) => (tree.takesPart[row] ? (TYPE_NAMES[tree.type[row]] ?? "other") : "left out");
  const colours = { other: OTHER_TYPE, "left out": LEFT_OUT };
  for (const [type, name] of Object.entries(TYPE_NAMES)) colours[name] = TYPE_COLOURS[type];
  const names = [...new Set(tree.order.map(entry))].filter((name) => name !== "soma").sort();
  return element(
    "ul",
    { class: "type-key" },
    names.map((name) => element("li", { style: `--colour: ${colours[name]}` }, name)),
  );
}

const marksOf = (problem, tree) =>
  Object.entries(PLACED).flatMap(([noun, { path }]) => {
    const entries = [problem.at(...path).value ?? []].flat();
    return entries.map((entry, index) => ({
      noun,
      index,
      name: String(entry?.name ?? (entries.length > 1 ? `${noun} ${index + 1}` : noun)),
      point: tree.locate(entry?.at),
      colour: style(index).color,
    }));
  });

const isAxon = (type) => type === AXON || String(type).toLowerCase() === TYPE_NAMES[AXON];

function excludeAxon(body, on) {
  const place = problemOf(body).at("morphology", "exclude");
  const types = [...[place.value ?? []].flat().filter((type) => !isAxon(type)), ...(on ? ["axon"] : [])];
  place.value = types.length ? types : undefined;
}
