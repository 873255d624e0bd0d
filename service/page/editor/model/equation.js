// The form's controls for the general equation: its memory, a drift, a reaction and a symmetry.

import { element, hint } from "../../dom.js";
import { withUnit } from "../../format.js";
import { choiceField, entryList, fold, formulaField, row, valueField } from "../controls.js";

export const ORDERS = { alpha1: "α₁, axial", alpha2: "α₂, leak", alpha3: "α₃, input" };

const MEMORIES = [
  [undefined, "As above"],
  ["terms", "Several orders"],
  ["density", "A density of orders"],
];

/** Folded away unless the problem has one of them. */
export function furtherTerms(problem, { tree, lumped, planar, units }) {
  const [equation, reaction] = [problem.at("equation"), problem.at("reaction")];
  const [velocity, tempering] = [equation.at("velocity"), equation.at("tempering")];
  const isInterval = !(tree || lumped || planar);
  const content = element(
    "div",
    { class: "entries" },
    row(
      null,
      memoryChoice(equation),
      valueField(tempering, withUnit("Tempering rate", units.t && "1/τ"), "none"),
    ),
    memory(equation.at("memory")),
    (isInterval || velocity.given) &&
      row(null, formulaField(velocity, withUnit("Drift towards larger x", units.x && "µm/ms"), "none")),
    (!lumped || reaction.given) &&
      row(
        null,
        formulaField(
          reaction,
          withUnit("Reaction, added to f", units.u && "mV/ms"),
          "none, or such as: u*(1 - u)",
        ),
      ),
    isInterval && hint(`${units.u ? "The drift" : "k₁, k₂ and the drift"} may depend on x and t.`),
  );
  const open = [equation.at("memory"), tempering, velocity, reaction].some(({ given }) => given);
  const title = lumped ? "Memory" : isInterval ? "Memory, drift and reaction" : "Memory and reaction";
  return fold(title, content, { key: `further terms ${open}`, open, minor: true });
}

const formOf = (place) => (!place.given ? undefined : place.at("density").given ? "density" : "terms");

function memoryChoice(equation) {
  const place = equation.at("memory");
  const choose = (form) => {
    const order =
      equation.at("alpha").value ?? equation.at("alpha1").value ?? place.at(0, "order").value ?? 0.8;
    for (const name of ["alpha", ...Object.keys(ORDERS)]) equation.at(name).value = undefined;
    const terms = [order, 0.4].map((each) => ({ order: each, weight: 0.5 }));
    place.value = { terms, density: { density: "2*order" } }[form];
    if (!form) equation.at("alpha").value = order;
  };
  return choiceField(equation.at("form").showing(formOf(place)), "Memory", MEMORIES, choose);
}

function memory(place) {
  if (formOf(place) === "density")
    return row(place, formulaField(place.at("density"), "Density over order, from 0 to 1", "", ""));
  const term = (entry) => [valueField(entry.at("order"), "Order"), valueField(entry.at("weight"), "Weight")];
  return place.given && entryList(place, "order", term, () => ({ order: 0.5, weight: 1 }));
}

/** A cylinder or a sphere that starts at 0 has no left side. */
export const hasCentre = (problem) =>
  problem.at("domain", "symmetry").given && problem.at("domain", "x", 0).value === 0;

export function symmetry(problem) {
  const place = problem.at("domain", "symmetry");
  const choices = [
    [undefined, "None: x is a line"],
    ["cylindrical", "Cylindrical: x is the radius"],
    ["spherical", "Spherical: x is the radius"],
  ];
  const choose = (chosen) => {
    place.value = chosen;
    if (hasCentre(problem)) problem.at("boundary", "left").value = undefined;
  };
  return choiceField(place, "Symmetry", choices, choose);
}
