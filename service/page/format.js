// Numbers, times and names as people read them.

/** `digits` significant digits, with an exponent only for the very small or large. */
export function number(value, digits = 4) {
  if (typeof value !== "number") return value == null ? "–" : String(value);
  const size = Math.abs(value);
  const plain = size === 0 || (size >= 1e-3 && size < 1e6);
  return plain ? String(Number(value.toPrecision(digits))) : value.toExponential(digits - 1);
}

export const quantity = (value, unit, digits) =>
  unit ? `${number(value, digits)} ${unit}` : number(value, digits);

/** With thousands marks, for sizes and constants. */
export const grouped = (value, digits = 4) =>
  Math.abs(value) >= 1e-3 && Math.abs(value) < 1e9
    ? value.toLocaleString("en", { maximumSignificantDigits: digits })
    : number(value, digits);

export const rounded = (value, digits) => Number(value.toPrecision(digits));

export const withUnit = (name, unit) => (unit ? `${name} (${unit})` : name);

export const count = (value, noun) => `${value.toLocaleString("en")} ${noun}${value === 1 ? "" : "s"}`;

export const duration = (seconds) =>
  seconds < 1 ? quantity(seconds * 1000, "ms", 2) : quantity(seconds, "s", 3);

export const moment = (iso) => new Date(iso).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function shortened(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  // Names that differ often differ at the end.
  return `${letters.slice(0, most - 9).join("")}…${letters.slice(-8).join("")}`;
}

const KIND_NAMES = {
  solve: "Solve",
  sweep: "Sweep",
  convergence: "Convergence study",
  fit: "Fit",
  characterize: "Characterization",
};

export const kindName = ({ kind }) => KIND_NAMES[kind] ?? kind;

/** A chip's text and class. A table succeeds as a job even if none of its cells has a result. */
export function outcomeOf({ status, summary }) {
  const isEmpty = summary?.members > 0 && summary.failed_members === summary.members;
  return isEmpty ? ["no result", "status failed"] : [status, `status ${status}`];
}

export const jobName = (job) => job.label || `${kindName(job)} ${job.id.slice(0, 8)}`;
