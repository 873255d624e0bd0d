// The form: which controls a request gets, section by section.

import { element, hint } from "../dom.js";
import { withUnit } from "../format.js";
import {
  checkField,
  choiceField,
  entryList,
  formulaField,
  keyedList,
  listField,
  row,
  textField,
  valueField,
} from "./controls.js";
import { isObject, kindOf, Place } from "./paths.js";
import { signalField } from "./signal.js";

const MEMBRANE = { diameter_um: 1, ra_ohm_cm: 150, rm_ohm_cm2: 20000, cm_uf_cm2: 1 };
const LAB_UNITS = { x: "µm", t: "ms", u: "mV", current: "nA", slope: "mV/µm" };
const SIDE_VALUES = {
  dirichlet: ["u", "u"],
  neumann: ["∂u/∂n", "slope"],
  robin: ["∂u/∂n + c (u − rest)", "slope"],
  flux: ["Inflow", "current"],
};

/** Sections that the user has opened or closed. */
const opened = new Map();

function section(title, openAtFirst, ...content) {
  const details = element(
    "details",
    { open: opened.get(title) ?? openAtFirst, ontoggle: () => opened.set(title, details.open) },
    element("summary", {}, title),
    element("div", { class: "section" }, content),
  );
  return details;
}

export function formFor(body) {
  const request = new Place(body);
  const kind = kindOf(body);
  const problem = kind === "solve" ? request : request.at("problem");
  const shape = {
    planar: problem.at("domain", "y").given,
    units: problem.at("membrane").given ? LAB_UNITS : {},
  };
  return [
    element(
      "div",
      { class: "section" },
      row(null, textField((request.at("label").given ? request : problem).at("label"), "Label", true)),
    ),
    kind === "sweep" && section("Swept values", true, sweptValues(request.at("vary"), problem)),
    kind === "convergence" && section("Grids of the study", true, studyGrids(request.at("grids"), shape)),
    section("Orders and coefficients", true, coefficients(problem, shape)),
    section("Stimulus", kind === "solve", stimulus(problem, shape)),
    section("Sides", false, sides(problem, shape)),
    section("Domain and grid", false, domainAndGrid(problem, shape)),
    section("Probes", false, probes(problem, shape)),
    section("Scheme and errors", false, scheme(problem)),
  ];
}

function sweptValues(vary, problem) {
  const numbersIn = (key) =>
    Object.keys(isObject(problem.at(key).value) ? problem.at(key).value : {}).map((name) => `${key}.${name}`);
  const suggestions = ["equation", "membrane", "parameters"]
    .flatMap(numbersIn)
    .filter((name) => !vary.at(name).given);
  const newValue = (name) => [problem.at(...name.split(".")).value ?? 1];
  return [
    hint("Every combination is solved. These values replace those below."),
    keyedList(vary, "field to vary", listField, { newValue, suggestions }),
  ];
}

function studyGrids(grids, { planar }) {
  const counts = planar ? ["nx", "ny", "nt"] : ["nx", "nt"];
  const doubled = (entries) =>
    Object.fromEntries(counts.map((name) => [name, 2 * (entries.at(-1)?.[name] ?? 4)]));
  return entryList(grids, "grid", (grid) => counts.map((name) => valueField(grid.at(name), name)), doubled);
}

function coefficients(problem, { planar, units }) {
  const [equation, membrane] = [problem.at("equation"), problem.at("membrane")];
  const useMembrane = (on) => {
    membrane.value = on ? { ...MEMBRANE } : undefined;
    if (on) equation.at("k1").value = equation.at("k2").value = undefined;
  };
  const oneOrder = !equation.at("alpha1").given && !equation.at("alpha2").given;
  const coefficient = (name, label) =>
    (!membrane.given || equation.at(name).given) && valueField(equation.at(name), label, "1");
  return [
    row(
      equation,
      oneOrder && valueField(equation.at("alpha"), "Order α"),
      !oneOrder && valueField(equation.at("alpha1"), "α₁, axial"),
      !oneOrder && valueField(equation.at("alpha2"), "α₂, leak"),
      valueField(equation.at("rest"), withUnit("Rest", units.u), "0"),
      coefficient("k1", "k₁"),
      coefficient("k2", "k₂"),
    ),
    (!planar || membrane.given) &&
      row(
        null,
        checkField(membrane, "Take k₁, k₂ and lab units from a membrane", membrane.given, useMembrane),
      ),
    membrane.given &&
      element(
        "div",
        { class: "row tight" },
        valueField(membrane.at("diameter_um"), "Diam. (µm)"),
        valueField(membrane.at("ra_ohm_cm"), "Ra (Ω cm)"),
        valueField(membrane.at("rm_ohm_cm2"), "Rm (Ω cm²)"),
        valueField(membrane.at("cm_uf_cm2"), "Cm (µF/cm²)"),
      ),
  ];
}

const start = (problem, axis) => problem.at("domain", axis, 0).value ?? 0;

function stimulus(problem, { planar, units }) {
  const electrode = (source) => [
    valueField(source.at("x"), withUnit("At x", units.x)),
    signalField(source.at("value"), units.current ? withUnit("Current", units.current) : "Strength"),
  ];
  const electrodes = problem.at("point_sources");
  return [
    (!planar || electrodes.given) &&
      entryList(electrodes, "electrode", electrode, () => ({ x: start(problem, "x"), value: 0.1 })),
    keyedList(
      problem.at("parameters"),
      "parameter",
      (place, name) => valueField(place, `Parameter ${name}`),
      {
        newValue: () => 1,
      },
    ),
    row(null, formulaField(problem.at("source"), withUnit("Source f", units.u && "mV/ms"), "0")),
    row(null, formulaField(problem.at("initial"), withUnit("Initial u", units.u), "rest")),
  ];
}

function sides(problem, { planar, units }) {
  const boundary = problem.at("boundary");
  const names = ["left", "right", "bottom", "top"].filter(
    (name, index) => index < 2 || planar || boundary.at(name).given,
  );
  const types = [
    [undefined, units.u ? "Sealed (default)" : "At rest (default)"],
    ["dirichlet", "Dirichlet: clamped"],
    ["neumann", "Neumann: slope"],
    ["robin", "Robin: leaky"],
    ["flux", "Flux: inflow"],
  ];
  return names.map((name) => {
    const side = boundary.at(name);
    const type = side.at("type").value;
    // A value means something else on another type of side, so it is not carried over.
    const choose = (chosen) =>
      (side.value = chosen && { type: chosen, ...(chosen === "robin" && { coefficient: 1 }) });
    const [meaning, unit] = SIDE_VALUES[type] ?? ["Value"];
    return row(
      side,
      choiceField(side.at("type"), `${name[0].toUpperCase()}${name.slice(1)} side`, types, choose),
      (type === "robin" || side.at("coefficient").given) &&
        valueField(side.at("coefficient"), withUnit("c", units.x && "1/µm")),
      side.given &&
        signalField(side.at("value"), withUnit(meaning, units[unit]), type === "dirichlet" ? "rest" : "0"),
    );
  });
}

function domainAndGrid(problem, { planar, units }) {
  const [domain, grid] = [problem.at("domain"), problem.at("grid")];
  const axis = (name) =>
    row(
      domain.at(name),
      valueField(domain.at(name, 0), withUnit(`${name} from`, units.x)),
      valueField(domain.at(name, 1), withUnit(`${name} to`, units.x)),
      valueField(grid.at(`n${name}`), `Cells n${name}`),
    );
  return element(
    "div",
    { class: "entries", "data-path": grid.name },
    axis("x"),
    planar && axis("y"),
    row(
      null,
      valueField(domain.at("t_end"), withUnit("End time", units.t)),
      valueField(grid.at("nt"), "Steps nt"),
      valueField(problem.at("tolerance"), withUnit("Tolerance", units.u), "or cells"),
    ),
    (!units.u || planar) &&
      row(
        null,
        checkField(problem.at("planar"), "Two dimensions", planar, (on) => setPlanar(problem, on)),
      ),
  );
}

function setPlanar(problem, on) {
  const copy = (from, to) => (to.value = on ? structuredClone(from.value) : undefined);
  copy(problem.at("domain", "x"), problem.at("domain", "y"));
  const entries = (list) => (Array.isArray(list.value) ? list.value.map((_, index) => list.at(index)) : []);
  for (const grid of [problem.at("grid"), ...entries(new Place(problem.root, ["grids"]))])
    copy(grid.at("nx"), grid.at("ny"));
  for (const probe of entries(problem.at("output", "probes"))) copy(probe.at("x"), probe.at("y"));
  if (!on) problem.at("boundary", "bottom").value = problem.at("boundary", "top").value = undefined;
}

function probes(problem, { planar, units }) {
  const cells = (probe) => [
    textField(probe.at("name"), "Name"),
    valueField(probe.at("x"), withUnit("x", units.x)),
    planar && valueField(probe.at("y"), "y"),
  ];
  const newProbe = (entries) => ({
    name: `probe ${entries.length + 1}`,
    x: start(problem, "x"),
    ...(planar && { y: start(problem, "y") }),
  });
  return entryList(problem.at("output", "probes"), "probe", cells, newProbe);
}

function scheme(problem) {
  const [chosen, unstable, estimate] = [
    problem.at("scheme"),
    problem.at("allow_unstable"),
    problem.at("estimate_error"),
  ];
  const contour = [chosen.value === "contour" ? "contour" : undefined, "Contour: no stability limit"];
  return [
    row(null, choiceField(chosen, "Scheme", [contour, ["midpoint", "Midpoint: explicit, second order"]])),
    row(
      null,
      formulaField(problem.at("exact"), "Exact solution, if known"),
      checkField(estimate, "Estimate the error on a second grid", estimate.value !== false),
      (chosen.value === "midpoint" || unstable.given) &&
        checkField(unstable, "Run even if unstable", unstable.value === true),
    ),
  ];
}
