// The form's controls for what is placed on the domain: electrodes, pipettes, clamps, synapses and probes.

import { hint } from "../../dom.js";
import { count, rounded, withUnit } from "../../format.js";
import {
  checkField,
  entryList,
  formulaField,
  input,
  listField,
  optionalListField,
  row,
  textField,
  valueField,
} from "../controls.js";
import { hasLabUnits, isObject } from "../paths.js";
import { signalField } from "../signal.js";
import { numberOrExpression, PLACE_FORMS, valueOfProduct } from "../typing.js";

const FREQUENCIES = [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000];
const SYNAPTIC_EVENT = { peak_ns: 2, rise_ms: 0.5, decay_ms: 5 };
const MOST_SYNAPSES = 40;

/** The lists of things with a place. `create` gives a new entry, but for its place. */
export const PLACED = {
  probe: {
    path: ["output", "probes"],
    create: (problem) => ({ name: unusedName("probe", problem.at("output", "probes")) }),
  },
  electrode: {
    path: ["point_sources"],
    create: (problem) => ({ value: hasLabUnits(problem) ? `0.05*${earlyPulse(problem)}` : 0.1 }),
  },
  pipette: {
    path: ["pipettes"],
    create: (problem) => ({
      name: unusedName("pipette", problem.at("pipettes")),
      series_mohm: 10,
      value: `0.05*${earlyPulse(problem)}`,
    }),
  },
  clamp: {
    path: ["clamps"],
    create: (problem) => ({
      name: unusedName("clamp", problem.at("clamps")),
      series_mohm: 10,
      value: `rest + 10*${earlyPulse(problem)}`,
    }),
  },
  synapse: {
    path: ["synapses"],
    create: (problem) => ({
      name: unusedName("synapse", problem.at("synapses")),
      reversal_mv: 0,
      ...SYNAPTIC_EVENT,
      times: [shareOfRun(problem, 0.1)],
    }),
  },
};

function unusedName(noun, list) {
  const names = list.entries().map((entry) => entry.at("name").value);
  let number = names.length + 1;
  while (names.includes(`${noun} ${number}`)) number++;
  return `${noun} ${number}`;
}

const shareOfRun = (problem, share) =>
  rounded(share * (valueOfProduct(problem.at("domain", "t_end").value) || 100), 2);

const earlyPulse = (problem) => `pulse(t, ${shareOfRun(problem, 0.1)}, ${shareOfRun(problem, 0.5)})`;

/** A new entry of one of those lists, at the soma or at the start of the domain. */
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

/** All that drives the problem from a place. */
export function drivers(problem, shape) {
  const { planar, lumped, units } = shape;
  const offer = (noun, isPossible, cells) =>
    (Boolean(isPossible) || problem.at(...PLACED[noun].path).given) &&
    listOf(problem, noun, (entry) => cells(entry, shape, problem));
  const synapses = problem.at("synapses").value?.length;
  return [
    offer("electrode", !planar, electrode),
    offer("pipette", units.u, pipette),
    offer("clamp", units.u, clamp),
    synapses > MOST_SYNAPSES
      ? hint(`The ${count(synapses, "synapse")} are too many for the form. Edit them as JSON.`)
      : offer("synapse", units.u && !lumped, synapse),
  ];
}

function electrode(source, shape) {
  const { current } = shape.units;
  const amount = source.at("amount");
  return [
    placeField(source, shape),
    signalField(source.at("value"), current ? withUnit("Current", current) : "Strength", amount.given && "0"),
    (!current || amount.given) && valueField(amount, withUnit("Released at t = 0", current && "pC"), "0"),
  ];
}

const filterField = (entry) => valueField(entry.at("filter_hz"), "Filter (Hz)", "none");

const pipette = (entry, shape) => [
  textField(entry.at("name"), "Pipette"),
  placeField(entry, shape),
  valueField(entry.at("series_mohm"), "Series R (MΩ)"),
  valueField(entry.at("bridge_mohm"), "Bridge (MΩ)", "0"),
  valueField(entry.at("capacitance_pf"), "Capacitance (pF)", "0"),
  filterField(entry),
  row(null, signalField(entry.at("value"), "Current (nA)")),
];

const clamp = (entry, shape) => [
  textField(entry.at("name"), "Clamp"),
  placeField(entry, shape),
  valueField(entry.at("series_mohm"), "Series R (MΩ)"),
  row(null, filterField(entry), signalField(entry.at("value"), "Command (mV)")),
];

function synapse(entry, shape, problem) {
  const signal = entry.at("value");
  const useSignal = (on) => {
    for (const [key, value] of Object.entries({ ...SYNAPTIC_EVENT, times: [shareOfRun(problem, 0.1)] }))
      entry.at(key).value = on ? undefined : value;
    signal.value = on ? `2*${earlyPulse(problem)}` : undefined;
  };
  const events = () => [
    valueField(entry.at("peak_ns"), "Peak (nS)"),
    valueField(entry.at("rise_ms"), "Rise (ms)", "0"),
    valueField(entry.at("decay_ms"), "Decay (ms)"),
    listField(entry.at("times"), "Times of its events (ms)", { placeholder: "10, 15, 20" }),
  ];
  return [
    textField(entry.at("name"), "Synapse"),
    placeField(entry, shape),
    valueField(entry.at("reversal_mv"), "Reversal (mV)"),
    row(
      null,
      signal.given ? signalField(signal, "Conductance (nS)", "", { empty: "", without: 0 }) : events(),
      formulaField(entry.at("block"), "Block", "none; NMDA’s is 1/(1 + exp(-0.062*u)/3.57)"),
      checkField(entry.at("as signal"), "Give its conductance as a signal", signal.given, useSignal),
    ),
  ];
}

export function probes(problem, shape) {
  const { tree, planar, units } = shape;
  const cells = (probe) => [
    textField(probe.at("name"), "Name"),
    placeField(probe, shape),
    planar && valueField(probe.at("y"), "y"),
    units.u && filterField(probe),
    (!(units.u || planar) || probe.at("radius").given) &&
      valueField(probe.at("radius"), withUnit("Mean within", units.x), "a point"),
  ];
  return [tree && hint(`A place is ${PLACE_FORMS}.`), listOf(problem, "probe", cells)];
}

export function impedance(problem, { tree, units }) {
  const [frequencies, map] = ["frequencies", "impedance_map"].map((key) => problem.at("output", key));
  const useBode = (on) => {
    frequencies.value = on ? [...FREQUENCIES] : undefined;
    if (!on) map.value = undefined;
  };
  const useMap = (on) => {
    map.value = on || undefined;
    if (on) frequencies.value ??= [0, ...FREQUENCIES.filter((_, index) => index % 3 === 0)];
  };
  return row(
    null,
    checkField(problem.at("bode"), "Bode plot, from the electrode to each probe", frequencies.given, useBode),
    tree && checkField(map, "Colour the cell by impedance", map.value === true, useMap),
    frequencies.given && optionalListField(frequencies, withUnit("Frequencies", units.u && "Hz"), {}),
  );
}
