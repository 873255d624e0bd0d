// Reading what people type into a field, and the service's messages in the terms of the form.

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
/** A semicolon, or a comma that has no digit on one of its sides, outside a function's brackets. */
const PLAIN_SEPARATOR = /(?:;|(?<!\d),|,(?!\d))(?![^(]*\))/;
const ANY_SEPARATOR = /[,;](?![^(]*\))/;
const COMMA_IN_NUMBER = /^[-+−]?[\d.]+(,[\d.]+)+$/;
const THOUSANDS = /^[-+−]?\d{1,3}(,\d{3})+(\.\d*)?$/;

export function numberOrExpression(typed) {
  const text = typed.trim();
  const plain = text.replaceAll("−", "-");
  if (NUMBER.test(plain) && Number.isFinite(Number(plain))) return Number(plain);
  return text || undefined;
}

const valuesOf = (pieces) => pieces.map(numberOrExpression).filter((value) => value !== undefined);

/** For ids, indices and names, in which a comma can only separate. */
export const listOfIds = (typed) => valuesOf(typed.split(ANY_SEPARATOR));

/**
 * A comma between digits separates only where it can be neither a decimal comma nor a thousands mark, as in
 * "1,2,5" or "0.5,1". Elsewhere it stays in its entry, which the service then refuses.
 */
export function listOfValues(typed) {
  const [pieces, all] = [valuesOf(typed.split(PLAIN_SEPARATOR)), listOfIds(typed)];
  const isTight = pieces.length === 1 && !THOUSANDS.test(pieces[0]);
  return isTight && (all.length > 2 || typed.includes(".")) ? all : pieces;
}

/** The value of a number, or of a product or quotient of powers such as 1/1000 or 2*10^-3. Otherwise NaN. */
export function valueOfProduct(value) {
  const terms = `*${value}`.replaceAll("**", "^").matchAll(/([*/])([^*/]*)/g);
  const factors = Array.from(terms, ([, sign, typed]) => {
    const [base, power = 1, ...more] = typed.split("^").map((part) => numberOrExpression(part) ?? NaN);
    const isPlain = typeof base === "number" && typeof power === "number" && !more.length;
    return isPlain ? base ** (sign === "*" ? power : -power) : NaN;
  });
  return factors.reduce((product, factor) => product * factor);
}

export const PLACE_FORMS = "soma, a sample’s id, “400 towards 1234” in µm, or “near 10, 250, 0”";

/** The service offers forms of JSON, which a field does not take. */
const IN_THE_FORM = [
  [/"soma", a sample's id, .*\[x, y, z\]\}/, PLACE_FORMS],
  [/, an expression, \{"times", "values"\} or \{"waveform"\}/, " or an expression; File… takes a recording"],
  [/, samples or \{"waveform"\}/, "; File… takes a recording"],
  [/write \{"waveform": \.\.\.\}.*/, "press File… to open it"],
  [/should have at least 1 item, not 0/, "At least one is needed."],
  [/should be \[start, end\], with start below end/, "the start should be below the end"],
  [/"([^"]*pulse\([^"]*)"/, "$1"],
];

/** What to say at a field that holds `value`, which the service refused with `message`. */
export function inFormTerms(message, value) {
  if (value === "") return "This is needed. Type a number or an expression.";
  if (typeof value === "string" && COMMA_IN_NUMBER.test(value)) {
    const advice =
      "Write decimals with a point and no thousands marks; in a list, put a space after each comma.";
    return `“${value}” can be read in several ways. ${advice}`;
  }
  return IN_THE_FORM.reduce((text, [json, typed]) => text.replace(json, typed), message);
}
