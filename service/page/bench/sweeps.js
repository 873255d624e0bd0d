// A recording as the page sees it: thinned sweeps, what their columns measure, and a first guess at
// how to fit them.

import { getJson } from "../api.js";
import { extremes, spread } from "../results/parts.js";
import { describeUpload, fileName } from "../uploads.js";

const MOST_SWEEPS = 24;
const SWEEPS_TO_FIT = 2;
const SPIKE_MV = 45;
const ONSET = 0.2;
const PREFIXES = {
  "": 1,
  m: 1e-3,
  milli: 1e-3,
  u: 1e-6,
  µ: 1e-6,
  μ: 1e-6,
  micro: 1e-6,
  n: 1e-9,
  nano: 1e-9,
  p: 1e-12,
  pico: 1e-12,
  f: 1e-15,
};
/** With the factor that gives ms, mV or nA. */
const KINDS = [
  ["time", /^(.*?)(s|secs?|seconds?)$/, 1e3],
  ["time", /^()min(utes)?$/, 6e4],
  ["voltage", /^(.*?)(v|volts?)$/, 1e3],
  ["current", /^(.*?)(a|amps?|amperes?)$/, 1e9],
];

function measure(unit) {
  for (const [kind, pattern, size] of KINDS) {
    const prefix = unit?.toLowerCase().match(pattern)?.[1];
    if (Object.hasOwn(PREFIXES, prefix)) return { kind, size: size * PREFIXES[prefix] };
  }
  return { kind: null, size: 1 };
}

/**
 * `source` is a request's {waveform} or {times, values}. Times are in ms, or count the rows if the file
 * has none.
 */
export async function loadRecording({ waveform: id, times, values }) {
  if (id === undefined) {
    const columns = [{ name: "data", unit: null, values, ...measure(null) }];
    const description = { sweeps: 1, rows: times.length, duration: times.at(-1) };
    return {
      name: "The data in the request",
      description,
      hasTimes: true,
      sweeps: [{ number: 0, t: times, columns }],
    };
  }
  const description = await describeUpload("waveforms", id);
  const numbers = spread([...Array(description.sweeps).keys()], MOST_SWEEPS);
  const previews = await Promise.all(
    numbers.map((sweep) => getJson(`waveforms/${encodeURIComponent(id)}/preview?sweep=${sweep}`)),
  );
  const sweeps = previews.map(({ time, rows, columns }, index) => {
    const { size } = measure(time?.unit);
    return {
      number: numbers[index],
      t: time ? time.values.map((value) => value * size) : rows,
      columns: columns.map((column) => ({
        ...column,
        name: column.signal ?? column.name,
        ...measure(column.unit),
      })),
    };
  });
  const { time } = previews[0];
  return { id, name: fileName(id), description, hasTimes: Boolean(time), timeUnit: time?.unit, sweeps };
}

/**
 * Which columns are the response and the stimulus, by their indices (-1 for none), and whether a clamp
 * held the cell.
 */
export function rolesIn({ sweeps: [{ columns }] }) {
  const command = columns.findIndex(({ name }) => name === "command");
  const recorded = (kind) => columns.findIndex((column, index) => index !== command && column.kind === kind);
  const firstOf = (...indices) => indices.find((index) => index >= 0) ?? -1;
  if (columns[command]?.kind === "voltage")
    return { response: firstOf(recorded("current"), recorded(null)), stimulus: command, isClamp: true };
  const response = firstOf(recorded("voltage"), recorded(null));
  if (response < 0 && command < 0) return { response: recorded("current"), stimulus: -1, isClamp: true };
  return { response, stimulus: firstOf(command, recorded("current")), isClamp: false };
}

/** A column's values in mV or nA, with a gap taking the value before it. */
function valuesOf({ columns }, index) {
  const { values = [], size } = columns[index] ?? {};
  let last = values.find((value) => value !== null);
  return values.map((value) => (last = value ?? last) * size);
}

function departure(values) {
  const [lowest, highest] = extremes(values);
  return Math.max(highest - values[0], values[0] - lowest);
}

/** The sweeps with the weakest stimuli other than none, and no spike: the most nearly passive ones. */
export function gentlestSweeps(recording) {
  const { response, stimulus, isClamp } = rolesIn(recording);
  const spikes = (values) => !isClamp && extremes(values)[1] - values[0] > SPIKE_MV;
  const sizes = recording.sweeps
    .filter((sweep) => !spikes(valuesOf(sweep, response)))
    .map((sweep) => [sweep.number, departure(valuesOf(sweep, stimulus))]);
  const strongest = Math.max(...sizes.map(([, size]) => size));
  const driven = sizes.filter(([, size]) => size > 0.02 * strongest).sort((a, b) => a[1] - b[1]);
  return driven.length
    ? driven
        .slice(0, SWEEPS_TO_FIT)
        .map(([number]) => number)
        .sort((a, b) => a - b)
    : [0];
}

/** When the quiet start of these sweeps ends, and the mean response and stimulus until then. */
export function quietStart(recording, numbers) {
  const { response, stimulus } = rolesIn(recording);
  const sweeps = recording.sweeps.filter(({ number }) => numbers.includes(number));
  const onsets = sweeps.map((sweep) => {
    const values = valuesOf(sweep, stimulus < 0 ? response : stimulus);
    const threshold = ONSET * departure(values);
    return sweep.t.at(values.findIndex((value) => Math.abs(value - values[0]) > threshold));
  });
  const start = sweeps[0].t[0];
  // A response lags its stimulus, and a thinned sweep shows either a little late.
  const end = start + (stimulus < 0 ? 0.85 : 0.97) * (Math.min(...onsets) - start);
  const mean = (index) => {
    const values = sweeps.flatMap((sweep) => valuesOf(sweep, index).filter((_, row) => sweep.t[row] <= end));
    return values.reduce((sum, value) => sum + value, 0) / values.length;
  };
  return { start, end, response: mean(response), stimulus: mean(stimulus) };
}
