// The form's controls for the equation, the membrane and the morphology.

import { element, hint } from "../dom.js";
import { count, withUnit } from "../format.js";
import { fileName } from "../uploads.js";
import { attachment, checkField, entryList, optionalListField, row, valueField } from "./controls.js";
import { listOfIds } from "./typing.js";

export const MEMBRANE = { ra_ohm_cm: 150, rm_ohm_cm2: 20000, cm_uf_cm2: 1 };

const SPINES = { types: ["basal", "apical"], from_um: 60, area_factor: 1.9 };
const ORDERS = { alpha1: "α₁, axial", alpha2: "α₂, leak", alpha3: "α₃, input" };

export function coefficients(problem, { tree, lumped, planar, units }) {
  const [equation, membrane] = [problem.at("equation"), problem.at("membrane")];
  const useMembrane = (on) => {
    membrane.value = on ? { diameter_um: 1, ...MEMBRANE } : undefined;
    if (on) equation.at("k1").value = equation.at("k2").value = undefined;
  };
  const separate = Object.keys(ORDERS).some((name) => equation.at(name).given);
  const order = ([name, label]) => valueField(equation.at(name), label, name === "alpha3" && "1");
  const coefficient = (name, label) =>
    (!units.u || equation.at(name).given) && valueField(equation.at(name), label, "1");
  return [
    row(
      equation,
      (!separate || equation.at("alpha").given) &&
        valueField(equation.at("alpha"), "Order α (1 is classical)"),
      separate && Object.entries(ORDERS).map(order),
      valueField(equation.at("rest"), withUnit("Rest", units.u), "0"),
      coefficient("k1", "k₁"),
      coefficient("k2", "k₂"),
    ),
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
      checkField(equation.at("separate"), "Give each term an order of its own", separate, (on) =>
        separateOrders(equation, on),
      ),
      !lumped &&
        (tree ? !membrane.given : !planar || membrane.given) &&
        checkField(membrane, "Take k₁, k₂ and lab units from a membrane", membrane.given, useMembrane),
    ),
  ];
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

export function regions(list) {
  const region = (place) => [
    optionalListField(place.at("types"), "Region of these types", { placeholder: "all", read: listOfIds }),
    valueField(place.at("from_um"), "From (µm)", "0"),
    valueField(place.at("to_um"), "To (µm)", "the tips"),
    valueField(place.at("area_factor"), "Area factor", "1"),
    constants(place, "as elsewhere"),
  ];
  return [
    hint("A region has constants of its own, or an area factor that stands for spines."),
    entryList(list, "region", region, () => structuredClone(SPINES)),
  ];
}
