// The form: which controls a request gets, section by section.

import { button, byId, element, hint } from "../dom.js";
import { withUnit } from "../format.js";
import { SCHEMES, takesSteps } from "../names.js";
import { sagAndChannels } from "./model/active.js";
import { cellList } from "./cells.js";
import {
  checkField,
  choiceField,
  entryList,
  fold,
  formulaField,
  keyedList,
  listField,
  optionalListField,
  row,
  textField,
  valueField,
} from "./controls.js";
import { drivers, impedance, probes } from "./model/electrodes.js";
import { hasCentre, symmetry } from "./model/equation.js";
import { fitData, freeConstants } from "./fit.js";
import { kindField } from "./kinds.js";
import { coefficients, morphology } from "./model/membrane.js";
import { otherSettings } from "./overview.js";
import { hasLabUnits, kindOf, labelOf, Place, problemOf } from "./paths.js";
import { signalField } from "./signal.js";

const LAB_UNITS = { x: "µm", t: "ms", u: "mV", current: "nA", slope: "mV/µm" };
const SIDE_VALUES = {
  dirichlet: ["u", "u"],
  neumann: ["∂u/∂n", "slope"],
  robin: ["∂u/∂n + c (u − rest)", "slope"],
  flux: ["Inflow", "current"],
};

const section = (title, open, content) =>
  fold(title, element("div", { class: "section" }, content), { open });

export function formFor(body) {
  const [request, kind] = [new Place(body), kindOf(body)];
  const head = row(null, textField(labelOf(body), "Label", true), kindField(body));
  const sections = [
    element("div", { class: "section" }, head),
    ...(kind === "characterize" ? [section("Cells", true, cellList(request))] : problemSections(body)),
  ].filter(Boolean);
  const others = otherSettings(request, sections);
  return [sections, others && section("Other settings", false, others)];
}

function problemSections(body) {
  const [request, problem, kind] = [new Place(body), problemOf(body), kindOf(body)];
  const shape = {
    tree: problem.at("morphology").given,
    /** A cell without a reconstruction. */
    lumped: problem.at("cell").given,
    planar: problem.at("domain", "y").given,
    fit: kind === "fit",
    units: hasLabUnits(problem) ? LAB_UNITS : {},
  };
  const { tree, lumped, planar, fit } = shape;
  const frequencies = problem.at("output", "frequencies").given;
  return [
    kind === "sweep" && section("Swept values", true, sweptValues(request.at("vary"), problem)),
    kind === "convergence" && section("Grids of the study", true, studyGrids(request.at("grids"), shape)),
    fit && section("Constants to fit", true, freeConstants(request, shape)),
    fit && section("Recorded data", !request.at("data", 0).given, fitData(request, shape)),
    section("Orders and coefficients", true, coefficients(problem, shape)),
    hasLabUnits(problem) &&
      section(lumped ? "Sag" : "Sag and channels", false, sagAndChannels(problem, shape)),
    section("Stimulus", kind === "solve", stimulus(problem, shape)),
    tree && section("Morphology and regions", false, morphology(problem)),
    (!(tree || lumped) || problem.at("boundary").given) && section("Sides", false, sides(problem, shape)),
    tree || lumped
      ? !fit && section("Time and accuracy", false, times(problem, shape))
      : section("Domain and grid", false, domainAndGrid(problem, shape)),
    section("Probes", false, probes(problem, shape)),
    ((!planar && !fit) || frequencies) && section("Impedance", false, impedance(problem, shape)),
    !fit && section("Scheme and errors", false, scheme(problem)),
  ];
}

function sweptValues(vary, problem) {
  const numbersIn = (key) => problem.at(key).keys.map((name) => `${key}.${name}`);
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
  return entryList(grids, "grid", (grid) => counts.map((name) => valueField(grid.at(name), name)), nextGrid);
}

/** The first count that changes goes on by its step or its ratio, and the others follow it as its powers. */
function nextGrid(grids) {
  const [last = { nx: 4 }, before, third] = grids.toReversed();
  const leader = before && Object.keys(last).find((name) => last[name] !== before[name] && before[name] > 0);
  if (!leader) return { ...last, [Object.keys(last)[0] ?? "nx"]: 2 * (Object.values(last)[0] ?? 4) };
  const [ratio, step] = [last[leader] / before[leader], last[leader] - before[leader]];
  const growth = before[leader] - third?.[leader] === step ? 1 + step / last[leader] : ratio;
  const power = Math.log(growth) / Math.log(ratio);
  const grown = ([name, count]) => [name, Math.round(count * (count / (before[name] ?? count)) ** power)];
  return Object.fromEntries(Object.entries(last).map(grown));
}

function stimulus(problem, shape) {
  const { units } = shape;
  const parameter = (place, name) => valueField(place, `Parameter ${name}`);
  const isOverridden = [problem.root.data ?? []].flat().some((entry) => entry?.set);
  return [
    isOverridden && hint("A trace’s own values, under Recorded data, replace those given here."),
    element("div", { class: "placed" }, drivers(problem, shape)),
    keyedList(problem.at("parameters"), "parameter", parameter, { newValue: () => 1 }),
    row(null, formulaField(problem.at("source"), withUnit("Source f", units.u && "mV/ms"), "0")),
    row(null, formulaField(problem.at("initial"), withUnit("Initial u", units.u), "rest")),
    element(
      "div",
      { class: "entries" },
      button("How to write a stimulus", () => byId("help").click(), { class: "quiet" }),
    ),
  ];
}

function sides(problem, { planar, units }) {
  const boundary = problem.at("boundary");
  const names = ["left", "right", "bottom", "top"].filter(
    (name, index) => (name === "left" ? !hasCentre(problem) : index < 2 || planar) || boundary.at(name).given,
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

function domainAndGrid(problem, shape) {
  const { planar, units } = shape;
  const [domain, grid] = [problem.at("domain"), problem.at("grid")];
  const axis = (name) =>
    row(
      domain.at(name),
      valueField(domain.at(name, 0), withUnit(`${name} from`, units.x)),
      valueField(domain.at(name, 1), withUnit(`${name} to`, units.x)),
      valueField(grid.at(`n${name}`), `Mesh cells n${name}`),
    );
  return element(
    "div",
    { class: "entries", "data-path": grid.name },
    axis("x"),
    planar ? axis("y") : (!units.u || domain.at("symmetry").given) && row(null, symmetry(problem)),
    !shape.fit && times(problem, shape),
    (!units.u || planar) &&
      row(
        null,
        checkField(problem.at("planar"), "Two dimensions", planar, (on) => setPlanar(problem, on)),
      ),
  );
}

function times(problem, { tree, lumped, units }) {
  const steps = takesSteps(problem.at("scheme").value);
  return [
    row(
      null,
      valueField(problem.at("domain", "t_end"), withUnit("End time", units.t)),
      valueField(problem.at("grid", "nt"), steps ? "Steps nt" : "Readings nt"),
      valueField(
        problem.at("tolerance"),
        withUnit("Tolerance", units.u),
        tree || lumped ? "automatic" : "or a mesh",
      ),
    ),
    !steps && hint("nt is how often the probes are read. The accuracy does not depend on it."),
    !lumped &&
      row(
        null,
        optionalListField(problem.at("output", "times"), withUnit("Times of the frames", units.t), {
          word: "all",
          placeholder: "up to 101, evenly spaced",
        }),
      ),
  ];
}

function setPlanar(problem, on) {
  const copy = (from, to) => (to.value = on ? structuredClone(from.value) : undefined);
  copy(problem.at("domain", "x"), problem.at("domain", "y"));
  for (const grid of [problem.at("grid"), ...new Place(problem.root, ["grids"]).entries()])
    copy(grid.at("nx"), grid.at("ny"));
  for (const probe of problem.at("output", "probes").entries()) copy(probe.at("x"), probe.at("y"));
  if (!on) problem.at("boundary", "bottom").value = problem.at("boundary", "top").value = undefined;
}

function scheme(problem) {
  const [chosen, unstable, estimate] = [
    problem.at("scheme"),
    problem.at("allow_unstable"),
    problem.at("estimate_error"),
  ];
  const choices = [...SCHEMES].map(([name, { label }]) => [name, label]);
  return [
    row(
      null,
      choiceField(chosen, "Scheme", [[undefined, "Automatic"], ...choices]),
      chosen.value !== "contour" &&
        !takesSteps(chosen.value) &&
        valueField(problem.at("time_tolerance"), "Radau’s tolerance in time", "automatic"),
    ),
    row(
      null,
      formulaField(problem.at("exact"), "Exact solution, if known"),
      checkField(estimate, "Estimate the error on a second grid", estimate.value !== false),
      (takesSteps(chosen.value) || unstable.given) &&
        checkField(unstable, "Run even if unstable", unstable.value === true),
    ),
  ];
}
