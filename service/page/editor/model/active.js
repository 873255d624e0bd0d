// The form's controls for what makes a membrane more than a leak: a sag, and channels with their gates.

import { hint } from "../../dom.js";
import { choiceField, entryList, formulaField, row, textField, valueField } from "../controls.js";
import { coefficientField, reach } from "./membrane.js";

/** With the density and the reversal that each model fills in. */
const MODELS = { hh_na: ["HH Na", "0.12", "50"], hh_k: ["HH K", "0.036", "-77"] };
const SLOW_GATE = { steady: "1/(1 + exp((u + 82)/8))", tau_ms: 50 };
const GATE_BY_RATES = { opening: "0.07*exp(-(u + 65)/20)", closing: "1/(1 + exp(-(u + 35)/10))" };
const OWN_CHANNEL = { density_s_cm2: 1e-4, reversal_mv: -45, gates: [SLOW_GATE] };

export function sagAndChannels(problem, shape) {
  const membrane = problem.at("membrane");
  const channels = membrane.at("channels");
  const isActive = channels.given || problem.at("synapses").given;
  return [
    row(
      null,
      valueField(membrane.at("sag_ratio"), "Sag ratio", "none"),
      valueField(membrane.at("sag_tau_ms"), "Sag τ (ms)"),
    ),
    hint("A sag is a slow current such as Ih, linearised, with that many times the leak’s conductance."),
    (!shape.lumped || channels.given) &&
      entryList(
        channels,
        "channel",
        (place) => channel(place, shape),
        (others) => newChannel(others, shape),
      ),
    isActive &&
      row(null, valueField(problem.at("output", "spike_threshold_mv"), "Spike threshold (mV)", "0")),
    channels.given &&
      hint("Rest is now the leak’s reversal. To start from the cell’s own rest, give “steady” as Initial u."),
  ];
}

/** Sodium comes first and potassium next, in the same place. */
function newChannel(others, { tree }) {
  const model = Object.keys(MODELS).find((name) => !others.some((other) => other?.model === name));
  const types = others.length ? others.at(-1)?.types : tree ? ["soma"] : undefined;
  return structuredClone({ ...(model ? { model } : OWN_CHANNEL), ...(types && { types }) });
}

function channel(place, { tree }) {
  const [model, gates] = [place.at("model"), place.at("gates")];
  const [, density, reversal] = MODELS[model.value] ?? [];
  const choices = [...Object.entries(MODELS).map(([name, [text]]) => [name, text]), [undefined, "My own"]];
  const choose = (chosen) => {
    const { name, types, from_um, to_um } = place.value;
    const kept = Object.entries({ name, types, from_um, to_um }).filter(([, value]) => value != null);
    place.value = {
      ...(chosen ? { model: chosen } : structuredClone(OWN_CHANNEL)),
      ...Object.fromEntries(kept),
    };
  };
  return [
    choiceField(model, "Channel", choices, choose),
    (!model.given || place.at("name").given) && textField(place.at("name"), "Name"),
    valueField(place.at("reversal_mv"), "Reversal (mV)", reversal),
    coefficientField(place.at("density_s_cm2"), "Density (S/cm²)", density),
    reach(place, "In these types", { tree }),
    (!model.given || gates.given) && gateList(gates),
  ];
}

function gateList(gates) {
  const gate = (place) => {
    const byRates = place.at("opening").given || place.at("closing").given;
    const forms = [
      [undefined, "Steady and τ"],
      ["rates", "Two rates"],
    ];
    const choose = (form) => {
      const { power } = place.value;
      place.value = { ...(power && { power }), ...(form ? GATE_BY_RATES : SLOW_GATE) };
    };
    // An emptied field stays in the request, or the gate would lose its form while it is being typed.
    const formula = (key, label) => formulaField(place.at(key), label, "an expression of u", "");
    return [
      choiceField(place.at("form").showing(byRates ? "rates" : undefined), "Gate", forms, choose),
      valueField(place.at("power"), "Power", "1"),
      byRates
        ? [formula("opening", "Opening (1/ms)"), formula("closing", "Closing (1/ms)")]
        : [formula("steady", "Steady value"), formula("tau_ms", "τ (ms)")],
    ];
  };
  return entryList(gates, "gate", gate, () => ({ ...SLOW_GATE }));
}
