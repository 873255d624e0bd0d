// The equation above the form, with the terms that the request has and no others.

import { element, fill, hint } from "../dom.js";
import { ORDERS } from "./model/equation.js";
import { Place, problemOf } from "./paths.js";

const [italic, sub, sup] = ["i", "sub", "sup"].map(
  (tag) =>
    (...text) =>
      element(tag, {}, text),
);
const indexed = (letter, index) => [italic(letter), sub(index)];

export function showFormula(box, body) {
  const [problem, varied] = [problemOf(body), new Place(body, ["vary"])];
  const valueOf = (path) => varied.at(path).value ?? problem.at(...path.split(".")).value;
  const has = (path) => ![undefined, 0].includes(valueOf(path));
  const isSeparate = Object.keys(ORDERS).some((name) => has(`equation.${name}`));
  const memory = (index) => isSeparate && [" D", sup("1−", indexed("α", index)), " "];

  const [u, k1] = [() => italic("u"), indexed("k", "1")];
  const isUniform =
    !has("equation.velocity") && typeof valueOf("equation.k1") !== "string" && !has("morphology");
  const drift = has("equation.velocity") && [" − ", italic("v"), " ", u()];
  const spread = isUniform ? [k1, " ∇", sup("2"), u()] : ["∇·(", k1, " ∇", u(), drift, ")"];
  const inputs = [
    has("reaction") && "+ reaction",
    (has("membrane.sag_ratio") || has("membrane.sag_tau_ms")) && "− sag",
    has("membrane.channels") && "+ channels",
    has("synapses") && "+ synapses",
  ].filter(Boolean);
  const [open, close] = isSeparate && inputs.length ? "()" : ["", ""];
  const [change, meaning] = isSeparate
    ? [["∂", sub(italic("t"))], "D is the Riemann–Liouville derivative in time."]
    : derivative(valueOf("equation.memory"), has("equation.tempering"));
  const terms = [
    [change, u(), " = ", memory("1"), spread],
    valueOf("equation.k2") !== 0 && ["− ", memory("2"), indexed("k", "2"), "(", u(), " − rest)"],
    ["+ ", memory("3"), open, italic("f")],
    ...inputs.map((text, index) => text + (index === inputs.length - 1 ? close : "")),
  ];
  const line = terms.filter(Boolean).map((term) => [element("span", {}, term), " "]);
  fill(box, element("p", {}, line), hint(`${meaning}${drift ? " v is the drift." : ""}`));
}

/** The derivative in time of an equation whose terms share one memory, and a sentence on it. */
function derivative(memory, isTempered) {
  const ofOrder = (order) => ["∂", sup(order, isTempered && [",", italic("r")])];
  const meaning = `∂ is the Caputo derivative in time${isTempered ? ", tempered at the rate r" : ""}.`;
  if (memory?.density !== undefined)
    return [
      ["∫ d", italic("α"), " ", italic("w"), "(", italic("α"), ") ", ofOrder(italic("α"))],
      `${meaning} w is the density.`,
    ];
  if (memory)
    return [
      ["Σ ", indexed("w", italic("i")), " ", ofOrder(indexed("α", italic("i")))],
      `${meaning} w are the weights.`,
    ];
  return [ofOrder(italic("α")), meaning];
}
