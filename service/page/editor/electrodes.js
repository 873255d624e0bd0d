// The form's controls for what is placed on the domain: electrodes, clamps and probes.

import { hint } from "../dom.js";
import { rounded, withUnit } from "../format.js";
import { checkField, entryList, input, optionalListField, row, textField, valueField } from "./controls.js";
import { hasLabUnits, isObject } from "./paths.js";
import { signalField } from "./signal.js";
import { numberOrExpression, PLACE_FORMS, valueOfProduct } from "./typing.js";

const FREQUENCIES = [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000];

/** The three lists of things with a place. `create` gives a new entry, but for its place. */
export const PLACED = {
  probe: {
    path: ["output", "probes"],
    create: (problem) => ({ name: unusedName("probe", problem.at("output", "probes")) }),
  },
  electrode: {
    path: ["point_sources"],
    create: (problem) => ({ value: hasLabUnits(problem) ? `0.05*${earlyPulse(problem)}` : 0.1 }),
  },
  clamp: {
    path: ["clamps"],
    create: (problem) => ({
      name: unusedName("clamp", problem.at("clamps")),
      series_mohm: 10,
      value: `rest + 10*${earlyPulse(problem)}`,
    }),
  },
};

function unusedName(noun, list) {
  const names = list.entries().map((entry) => entry.at("name").value);
  let number = names.length + 1;
  while (names.includes(`${noun} ${number}`)) number++;
  return `${noun} ${number}`;
}

function earlyPulse(problem) {
  const end = valueOfProduct(problem.at("domain", "t_end").value) || 100;
  return `pulse(t, ${rounded(0.1 * end, 2)}, ${rounded(0.5 * end, 2)})`;
}

/** A new probe, electrode or clamp, at the soma or at the start of the domain. */
export function newEntry(problem, noun) {
  const start = (axis) => problem.at("domain", axis, 0).value ?? 0;
  const planar = noun === "probe" && problem.at("domain", "y").given;
  const place =
    problem.at("morphology").given || problem.at("cell").given
      ? { at: "soma" }
      : { x: start("x"), ...(planar && { y: start("y") }) };
  return { ...PLACED[noun].create(problem), ...place };
}

const listOf = (problem, noun, cells) =>
  entryList(problem.at(...PLACED[noun].path), noun, cells, () => newEntry(problem, noun));

function writtenPlace(at) {
  if (!isObject(at)) return at;
  if (Array.isArray(at.near)) return `near ${at.near.join(", ")}`;
  return at.distance == null ? at.sample : `${at.distance} towards ${at.sample}`;
}

function parsedPlace(typed) {
  const [, point] = typed.match(/^\s*near(.*)/i) ?? [];
  if (point) return { near: point.split(",").map((part) => numberOrExpression(part) ?? null) };
  const [, distance, sample] = typed.match(/^(.+)towards(.+)/i) ?? [];
  if (sample) return { sample: numberOrExpression(sample), distance: numberOrExpression(distance) };
  return numberOrExpression(typed);
}

const placeField = (entry, { tree, lumped, units }) =>
  tree || lumped
    ? input(entry.at("at"), "At", { parse: parsedPlace, shown: writtenPlace(entry.at("at").value) })
    : valueField(entry.at("x"), withUnit("At x", units.x));

export function electrodes(problem, shape) {
  const label = shape.units.current ? withUnit("Current", shape.units.current) : "Strength";
  const cells = (source) => [placeField(source, shape), signalField(source.at("value"), label)];
  return (!shape.planar || problem.at("point_sources").given) && listOf(problem, "electrode", cells);
}

export function clamps(problem, shape) {
  const cells = (clamp) => [
    textField(clamp.at("name"), "Clamp"),
    placeField(clamp, shape),
    valueField(clamp.at("series_mohm"), "Series R (MΩ)"),
    row(null, signalField(clamp.at("value"), "Command (mV)")),
  ];
  return (Boolean(shape.units.u) || problem.at("clamps").given) && listOf(problem, "clamp", cells);
}

export function probes(problem, shape) {
  const cells = (probe) => [
    textField(probe.at("name"), "Name"),
    placeField(probe, shape),
    shape.planar && valueField(probe.at("y"), "y"),
  ];
  return [shape.tree && hint(`A place is ${PLACE_FORMS}.`), listOf(problem, "probe", cells)];
}

export function impedance(problem, { units }) {
  const frequencies = problem.at("output", "frequencies");
  const choose = (on) => (frequencies.value = on ? [...FREQUENCIES] : undefined);
  return row(
    null,
    checkField(problem.at("bode"), "Bode plot, from the electrode to each probe", frequencies.given, choose),
    frequencies.given && optionalListField(frequencies, withUnit("Frequencies", units.u && "Hz"), {}),
  );
}
