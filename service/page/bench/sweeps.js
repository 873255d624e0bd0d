// A recording as the page draws it: thinned sweeps, and what their columns measure.

import { getJson } from "../api.js";
import { describeUpload, fileName } from "../uploads.js";

const PREFIXES = { "": 1, m: 1e-3, milli: 1e-3, u: 1e-6, µ: 1e-6, μ: 1e-6, micro: 1e-6, n: 1e-9, nano: 1e-9 };

/** The factor that turns times in this unit into ms. */
function millisecondsIn(unit) {
  if (/^min(utes)?$/i.test(unit)) return 60_000;
  const prefix = unit?.toLowerCase().match(/^(.*?)(s|secs?|seconds?)$/)?.[1];
  return Object.hasOwn(PREFIXES, prefix) ? 1000 * PREFIXES[prefix] : 1;
}

const kindOfUnit = (unit) =>
  /(v|volts?)$/i.test(unit) ? "voltage" : /(a|amps?|amperes?)$/i.test(unit) ? "current" : null;

const RESTING_MV = [-120, -30];

/** A column without a unit counts as a voltage if it is named as one, or starts at a resting potential. */
const kindWithoutUnit = ({ name, values: [first] }) =>
  /^(vm?\b|.*(voltage|potential))/i.test(name) || (first >= RESTING_MV[0] && first <= RESTING_MV[1])
    ? "voltage"
    : null;

/**
 * `source` is a request's {waveform} or {times, values}. `sweep(number)` fetches one sweep as {number, t,
 * columns}. Times are in ms, or count the rows if the file has none.
 */
export async function loadRecording({ waveform: id, times, values }) {
  if (id === undefined) {
    const columns = [{ name: "data", unit: null, values }];
    const description = { sweeps: 1, rows: times.length, duration: times.at(-1) };
    const sweep = async () => ({ number: 0, t: times, columns });
    return { name: "The data in the request", description, hasTimes: true, columns, sweep };
  }
  const fetched = new Map();
  const sweep = (number) => fetched.get(number) ?? fetched.set(number, fetchSweep(id, number)).get(number);
  const [description, { time, columns }] = await Promise.all([describeUpload("waveforms", id), sweep(0)]);
  return {
    id,
    name: fileName(id),
    description,
    hasTimes: Boolean(time),
    timeUnit: time?.unit,
    columns,
    sweep,
  };
}

async function fetchSweep(id, number) {
  const { time, rows, columns } = await getJson(
    `waveforms/${encodeURIComponent(id)}/preview?sweep=${number}`,
  );
  const size = millisecondsIn(time?.unit);
  return {
    number,
    time,
    t: time ? time.values.map((value) => value * size) : rows,
    columns: columns.map((column) => ({
      ...column,
      name: column.signal ?? column.name,
      kind: column.unit ? kindOfUnit(column.unit) : kindWithoutUnit(column),
    })),
  };
}

/** The columns that can drive a cell: the command, or else the currents, or else a lone column without a unit. */
export function stimuliIn({ id, columns }) {
  if (!id) return [];
  const choices = [
    columns.filter(({ name }) => name === "command"),
    columns.filter(({ kind }) => kind === "current"),
    columns.filter(({ kind }) => !kind && columns.length === 1),
  ];
  return choices.find((found) => found.length) ?? [];
}
