// The form's controls for the equation, the membrane and the morphology.

import { element, hint } from "../../dom.js";
import { count, withUnit } from "../../format.js";
import { fileName } from "../../uploads.js";
import {
  attachment,
  checkField,
  entryList,
  formulaField,
  optionalListField,
  row,
  valueField,
} from "../controls.js";
import { PLACED } from "./electrodes.js";
import { furtherTerms, ORDERS } from "./equation.js";
import { kindOf } from "../paths.js";
import { listOfIds } from "../typing.js";

export const MEMBRANE = { ra_ohm_cm: 150, rm_ohm_cm2: 20000, cm_uf_cm2: 1 };

const SPINES = { types: ["basal", "apical"], from_um: 60, area_factor: 1.9 };
const LUMPED = { capacitance_pf: 100, tau_ms: 20 };
const CABLE_UM = 1000;

/** Narrow for a number, and wide once it holds an expression. */
export const coefficientField = (place, label, placeholder) =>
  (typeof place.value === "string" ? formulaField : valueField)(place, label, placeholder);

export function coefficients(problem, shape) {
  const { tree, lumped, planar, units } = shape;
  const [equation, membrane] = [problem.at("equation"), problem.at("membrane")];
  const useMembrane = (on) => {
    membrane.value = on ? { diameter_um: 1, ...MEMBRANE } : undefined;
    if (on) equation.at("k1").value = equation.at("k2").value = undefined;
  };
  const separate = Object.keys(ORDERS).some((name) => equation.at(name).given);
  const order = ([name, label]) => valueField(equation.at(name), label, name === "alpha3" && "1");
  const hasMemory = equation.at("memory").given;
  const coefficient = (name, label) =>
    (!units.u || equation.at(name).given) && coefficientField(equation.at(name), label, "1");
  const mayBeLumped = units.u && !tree && !planar && ["solve", "sweep"].includes(kindOf(problem.root));
  return [
    row(
      equation,
      (!(separate || hasMemory) || equation.at("alpha").given) &&
        valueField(equation.at("alpha"), "Order α (1 is classical)"),
      separate && Object.entries(ORDERS).map(order),
      valueField(equation.at("rest"), withUnit("Rest", units.u), "0"),
      coefficient("k1", "k₁"),
      coefficient("k2", "k₂"),
    ),
    lumped && lumpedCell(problem.at("cell")),
    membrane.given &&
      !lumped &&
      element(
        "div",
        { class: "row tight" },
        (!tree || membrane.at("diameter_um").given) && valueField(membrane.at("diameter_um"), "Diam. (µm)"),
        constants(membrane),
      ),
    row(
      null,
      !hasMemory &&
        checkField(equation.at("separate"), "Give each term an order of its own", separate, (on) =>
          separateOrders(equation, on),
        ),
      !lumped &&
        (tree ? !membrane.given : !planar || membrane.given) &&
        checkField(membrane, "Take k₁, k₂ and lab units from a membrane", membrane.given, useMembrane),
      mayBeLumped &&
        checkField(problem.at("lumped"), "A cell without a reconstruction", lumped, (on) =>
          setLumped(problem, on),
        ),
    ),
    furtherTerms(problem, shape),
  ];
}

function lumpedCell(cell) {
  const mode = (place) => [
    valueField(place.at("rate"), "Rate of a mode"),
    valueField(place.at("share"), "Share"),
  ];
  return [
    row(
      cell,
      valueField(cell.at("capacitance_pf"), "Capacitance (pF)"),
      valueField(cell.at("tau_ms"), "τ (ms)"),
    ),
    entryList(cell.at("modes"), "mode", mode, (others) => ({ rate: 8 * 4 ** others.length, share: 0.1 })),
    hint("Modes stand for charge that spreads into the dendrites. With none, the cell is one compartment."),
  ];
}

/** Exchanges a cable for a cell without a reconstruction, or the reverse. All that is placed goes to its start. */
function setLumped(problem, on) {
  const ofCable = (value) => (on ? undefined : value);
  problem.at("cell").value = on ? { ...LUMPED } : undefined;
  for (const [key, value] of Object.entries({ diameter_um: 1, ...MEMBRANE }))
    problem.at("membrane", key).value = ofCable(value);
  problem.at("domain", "x").value = ofCable([0, CABLE_UM]);
  problem.at("grid", "nx").value = ofCable(problem.at("tolerance").given ? undefined : 100);
  if (on) problem.at("boundary").value = problem.at("output", "times").value = undefined;
  for (const entry of Object.values(PLACED).flatMap(({ path }) => problem.at(...path).entries())) {
    entry.at("at").value = on ? "soma" : undefined;
    entry.at("x").value = ofCable(0);
  }
}

const constants = (place, placeholder) => [
  valueField(place.at("ra_ohm_cm"), "Ra (Ω cm)", placeholder),
  valueField(place.at("rm_ohm_cm2"), "Rm (Ω cm²)", placeholder),
  valueField(place.at("cm_uf_cm2"), "Cm (µF/cm²)", placeholder),
];

function separateOrders(equation, on) {
  const order = equation.at(on ? "alpha" : "alpha1").value ?? 1;
  equation.at("alpha").value = on ? undefined : order;
  for (const name of Object.keys(ORDERS)) equation.at(name).value = on ? order : undefined;
}

export function cellName({ file, samples }) {
  if (file != null) return fileName(file);
  return samples?.id ? count(samples.id.length, "sample") : "SWC text in the request";
}

export function morphology(problem) {
  const [source, membrane] = [problem.at("morphology"), problem.at("membrane")];
  return [
    row(
      null,
      attachment(source, cellName(source.value)),
      preparation(source),
      valueField(membrane.at("shunt_ns"), "Shunt (nS)", "0"),
    ),
    regions(membrane.at("regions")),
  ];
}

/** How the samples of a morphology are to be taken. */
export const preparation = (source) => [
  optionalListField(source.at("exclude"), "Types to leave out", {
    placeholder: "none, or such as: axon",
    read: listOfIds,
  }),
  valueField(source.at("scale"), "Scale to µm", "1"),
  valueField(source.at("min_radius_um"), "Least radius (µm)", "none"),
];

/** Where a region or a channel lies. */
export const reach = (place, label, { tree }) =>
  row(
    null,
    (tree || place.at("types").given) &&
      optionalListField(place.at("types"), label, { placeholder: "all", read: listOfIds }),
    valueField(place.at("from_um"), "From (µm)", "0"),
    valueField(place.at("to_um"), "To (µm)", tree ? "the tips" : "the end"),
  );

export function regions(list) {
  const region = (place) => [
    reach(place, "Region of these types", { tree: true }),
    valueField(place.at("area_factor"), "Area factor", "1"),
    coefficientField(place.at("sag_ratio"), "Sag ratio", "as elsewhere"),
    row(null, constants(place, "as elsewhere")),
  ];
  return [
    hint("A region has constants of its own, or an area factor that stands for spines."),
    entryList(list, "region", region, () => structuredClone(SPINES)),
  ];
}
