// The bench's cell: its size, and placing probes, electrodes and synapses on it, and where its channels lie.

import { byPresence, byType, LEFT_OUT, OTHER_TYPE, TYPE_COLOURS } from "../cell/painting.js";
import { COLUMNS, samplesOfSwc, Tree, TYPE_NAMES } from "../cell/tree.js";
import { cellView } from "../cell/view.js";
import { getJson } from "../api.js";
import { checkbox, element, factList, fill, hint, notice } from "../dom.js";
import * as editor from "../editor/editor.js";
import { PLACED } from "../editor/model/electrodes.js";
import { isObject, kindOf, Place, problemOf } from "../editor/paths.js";
import { valueOfProduct } from "../editor/typing.js";
import { count, grouped } from "../format.js";
import { style } from "../results/chart.js";
import { chooser, warnings } from "../results/parts.js";
import { describeUpload, fileName } from "../uploads.js";

const AXON = 2;
const SAME_PLACE_UM = 5;
const TYPING_PAUSE_MS = 250;

/** Text that changes whenever the request names another cell. */
export function cellKey(morphology) {
  if (!isObject(morphology)) return null;
  const { file, swc, samples } = morphology;
  const columns =
    isObject(samples) &&
    Object.values(samples).map((values) => [values?.length, values?.[1], values?.at?.(-1)]);
  return file || swc || (columns && JSON.stringify(columns)) || null;
}

/** The place of an uploaded cell's soma. If it has none, that of its root. */
export async function centreOf(file) {
  if ((await describeUpload("morphologies", file)).soma !== "none") return "soma";
  const tree = new Tree((await describeUpload("morphologies", file, "?samples=true")).tree);
  return tree.id[tree.root];
}

/** `place` holds the morphology. Things can be put on it unless it is only there to be characterized. */
export async function cellPanel({ root, path, value: { file, swc, samples } }) {
  const [morphologyOf, takesThings] = [(body) => new Place(body, path), kindOf(root) !== "characterize"];
  const description = file && (await describeUpload("morphologies", file, "?samples=true"));
  const table = description ? description.tree : swc ? samplesOfSwc(String(swc)) : samples;
  if (!table.id?.length || COLUMNS.some((name) => table[name]?.length !== table.id.length))
    throw new Error("This cell cannot be drawn. Solve, and the service says what is wrong.");
  const [facts, notes, holder] = [hint(null), element("div", { class: "notes" }), element("div")];
  const axon = checkbox("Leave out the axon", false, (on) =>
    editor.change((body) => excludeAxon(morphologyOf(body), on)),
  );
  const tools = toolChooser();
  const standIn = hint("A test pulse of 50 pA stands in until you add an electrode or a clamp.");
  const lighting = element("div", { class: "choosers" });
  let [tree, view, key, drawnWith, measuredWith, lit] = [];

  function onPick(spot, marks) {
    if (!takesThings) return;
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

  /** Asks the service for the size and the warnings of the cell as it would be solved. */
  async function measure({ scale, exclude, min_radius_um }) {
    const options = Object.entries({ scale, exclude, min_radius_um }).filter(([, value]) => value != null);
    const query = String(new URLSearchParams(options));
    if (measuredWith === (measuredWith = query)) return;
    let [measured, refusal] = [description];
    if (file && query) {
      fill(facts, "Measuring…");
      await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE_MS));
      if (measuredWith !== query) return;
      measured = await getJson(`morphologies/${encodeURIComponent(file)}?${query}`).catch(
        (error) => void (refusal = error),
      );
    }
    if (measuredWith !== query) return;
    fill(facts, sizeOf(measured, tree));
    fill(notes, refusal ? notice("error", refusal.message) : warnings(measured?.warnings ?? []));
  }

  /** Colours the cell by type, or lights up the one of `stretches` that the user picks. */
  function offerToLight(stretches) {
    const light = (index) => {
      const stretch = stretches[index - 1];
      lit = stretch?.name;
      key.hidden = Boolean(stretch);
      view.colour(stretch ? byPresence((row) => tree.isWithin(stretch.entry, row)) : byType(tree));
    };
    const chosen = 1 + stretches.findIndex(({ name }) => name === lit);
    const texts = ["the types", ...stretches.map(({ text }) => text)];
    fill(lighting, stretches.length > 0 && chooser("Show", texts, light, chosen));
    light(chosen);
  }

  async function update(body) {
    const morphology = morphologyOf(body).value;
    const { scale, exclude } = morphology;
    if (drawnWith !== JSON.stringify([scale, exclude])) {
      drawnWith = JSON.stringify([scale, exclude]);
      tree = new Tree(table, { scale: valueOfProduct(scale), exclude });
      const advice = takesThings
        ? "Drag a mark to move it, or click it to remove it."
        : "The electrode is at the soma.";
      view = cellView(tree, { title: "The cell, to place things on", advice, onPick, onMove });
      view.stage.append((key = typeKey(tree)));
      fill(holder, view.node);
    }
    axon.control.checked = [exclude].flat().some(isAxon);
    standIn.hidden = !editor.hasStandIn();
    view.mark(marksOf(problemOf(body), tree));
    offerToLight(stretchesOf(problemOf(body)));
    await measure(morphology);
  }

  const node = [
    element("header", {}, element("h3", {}, file ? fileName(file) : "The cell"), facts),
    notes,
    takesThings &&
      element(
        "div",
        { class: "panel-controls" },
        element("span", { class: "hint", "aria-hidden": "true" }, "Click to add"),
        tools,
        lighting,
      ),
    holder,
    standIn,
    table.type.includes(AXON) && axon,
  ];
  return { node, update, addProbe: takesThings ? addProbe : () => null };
}

/** The channels and the regions, each of which covers a stretch of the cell. */
const stretchesOf = (problem) =>
  ["channel", "region"].flatMap((noun) =>
    [problem.at("membrane", `${noun}s`).value ?? []].flat().flatMap((entry, index) => {
      const [name, own] = [`${noun} ${index + 1}`, entry?.name ?? entry?.model];
      return isObject(entry) ? { name, entry, text: own ? `${name}, ${own}` : name } : [];
    }),
  );

const add = (problem, noun, at) =>
  problem.at(...PLACED[noun].path).append({ ...PLACED[noun].create(problem), at });

function sizeOf(description, tree) {
  const samples = count(description?.samples ?? tree.count, "sample");
  if (!description) return samples;
  const { tips, length_um: length, area_um2: area } = description;
  return factList([
    samples,
    count(tips, "tip"),
    `${grouped(length, 5)} µm of cable`,
    `${grouped(area, 5)} µm² of membrane`,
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

function excludeAxon(morphology, on) {
  const place = morphology.at("exclude");
  const types = [...[place.value ?? []].flat().filter((type) => !isAxon(type)), ...(on ? ["axon"] : [])];
  place.value = types.length ? types : undefined;
}
