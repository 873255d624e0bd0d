// What people call the fields of a request, and their units.

const CONSTANTS = new Map([
  ["alpha", ["α"]],
  ["alpha1", ["α₁"]],
  ["alpha2", ["α₂"]],
  ["alpha3", ["α₃"]],
  ["k1", ["k₁"]],
  ["k2", ["k₂"]],
  ["rest", ["Rest", "mV"]],
  ["rm_ohm_cm2", ["Rm", "Ω cm²"]],
  ["cm_uf_cm2", ["Cm", "µF/cm²"]],
  ["ra_ohm_cm", ["Ra", "Ω cm"]],
  ["diameter_um", ["Diameter", "µm"]],
  ["shunt_ns", ["Shunt", "nS"]],
  ["series_mohm", ["Rs", "MΩ"]],
  ["bridge_mohm", ["Bridge", "MΩ"]],
  ["capacitance_pf", ["Capacitance", "pF"]],
  ["filter_hz", ["Filter", "Hz"]],
  ["tau_ms", ["τ", "ms"]],
  ["sag_ratio", ["Sag ratio"]],
  ["sag_tau_ms", ["Sag τ", "ms"]],
  ["rate", ["Rate"]],
  ["share", ["Share"]],
  ["area_factor", ["Area factor"]],
  ["tempering", ["Tempering"]],
  ["velocity", ["Drift", "µm/ms"]],
  ["peak_ns", ["Peak", "nS"]],
  ["rise_ms", ["Rise", "ms"]],
  ["decay_ms", ["Decay", "ms"]],
  ["reversal_mv", ["Reversal", "mV"]],
  ["density_s_cm2", ["Density", "S/cm²"]],
  ["t_end", ["End time", "ms"]],
]);
const NOUNS = {
  point_sources: "electrode",
  pipettes: "pipette",
  clamps: "clamp",
  synapses: "synapse",
  channels: "channel",
  memory: "term",
  modes: "mode",
  probes: "probe",
  regions: "region",
  data: "trace",
};
/** Each scheme's entry in the menu, and whether it steps from level to level, so that `nt` counts steps. */
export const SCHEMES = new Map([
  ["contour", { label: "Contour: no stability limit" }],
  ["radau", { label: "Radau: implicit, chooses its steps" }],
  ["midpoint", { label: "Midpoint: explicit, second order", takesSteps: true }],
]);
export const takesSteps = (scheme) => Boolean(SCHEMES.get(scheme)?.takesSteps);

const SECTION =
  /^(problem\.)?((equation|membrane|cell|parameters|grid|domain|output|morphology|boundary)\.)?/;

/**
 * The name of a path such as `membrane.rm_ohm_cm2` or `clamps[0].value`, and its unit in a problem with a
 * membrane.
 */
export function describe(path) {
  const [prefix, , , section] = path.match(SECTION);
  const rest = path.slice(prefix.length);
  if (section === "parameters") return { name: rest };
  const [, list, index, key = ""] = rest.match(/^(\w+)\[(\d+)\](?:\.(.*))?$/) ?? [];
  if (!Object.hasOwn(NOUNS, list)) {
    const [name, unit] = CONSTANTS.get(rest) ?? [rest];
    return { name, unit };
  }
  const owner = `${NOUNS[list]} ${Number(index) + 1}`;
  const [name, unit] = CONSTANTS.get(key) ?? [key];
  if (list === "data" && index === "0" && key) return { name };
  return { name: ["", "value"].includes(key) ? owner : `${name} of ${owner}`, unit };
}

export const nameOf = (path) => describe(path).name;
