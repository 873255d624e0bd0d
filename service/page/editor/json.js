// Requests as text: writing them compactly, and finding a path in text that the user wrote.

import { dotted } from "./paths.js";

const WIDTH = 56;
const TOKEN = /"(?:[^"\\]|\\.)*"|[{}[\],:]|[^\s"{}[\],:]+/g;

/** JSON with short parts on one line. `spell` writes a single value, for a language close to JSON. */
export function pretty(value, spell = JSON.stringify, indent = "") {
  if (typeof value !== "object" || value === null) return spell(value);
  const inner = `${indent}  `;
  const isList = Array.isArray(value);
  const parts = isList
    ? Array.from(value, (entry) => pretty(entry ?? null, spell, inner))
    : Object.entries(value).map(([key, entry]) => `${spell(key)}: ${pretty(entry, spell, inner)}`);
  const [open, close] = isList ? "[]" : "{}";
  const line = parts.join(", ");
  const fits = line.length <= WIDTH || (isList && value.every((entry) => typeof entry === "number"));
  if (fits) return open + line + close;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

/** Every key and list entry of valid JSON, with its path and the span of its first token. */
function* members(text) {
  const path = [];
  let previous;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (["{", "[", ","].includes(previous) && token !== "}" && token !== "]") {
      const step = path.pop();
      path.push(typeof step === "number" ? step + 1 : JSON.parse(token));
      yield { name: dotted(path), key: JSON.stringify(path), start: index, end: index + token.length };
    }
    if (token === "{" || token === "[") path.push(token === "[" ? -1 : "");
    if (token === "}" || token === "]") path.pop();
    previous = token;
  }
}

/** Where `path` is written, or else its nearest parent. */
export function locate(text, path) {
  const names = path.map((_, depth) => dotted(path.slice(0, depth + 1)));
  let nearest = { start: 0, end: 0 };
  for (const member of members(text)) if (names.includes(member.name)) nearest = member;
  return nearest;
}

const VALUE =
  /^(?:"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|true|false|null)$/;

/** The span of the first token that JSON's grammar does not allow. Browsers differ in whether they tell it. */
function firstMistake(text) {
  const closers = [];
  let wanted = "value";
  for (const { 0: token, index } of text.matchAll(new RegExp(`${TOKEN.source}|"`, "g"))) {
    const closes = token === closers.at(-1) && (wanted === "comma" || wanted.startsWith("first"));
    if (closes) wanted = closers.pop() && "comma";
    else if (wanted === "comma" && token === "," && closers.length)
      wanted = closers.at(-1) === "}" ? "key" : "value";
    else if (wanted.endsWith("key") && token[0] === '"' && VALUE.test(token)) wanted = "colon";
    else if (wanted === "colon" && token === ":") wanted = "value";
    else if (wanted.endsWith("value") && VALUE.test(token)) wanted = "comma";
    else if (wanted.endsWith("value") && "{[".includes(token)) {
      closers.push(token === "{" ? "}" : "]");
      wanted = token === "{" ? "first key" : "first value";
    } else return { start: index, end: index + token.length };
  }
  return { start: text.trimEnd().length, end: text.trimEnd().length };
}

const unreadable = (message, span) => Object.assign(new SyntaxError(message), { span });

/**
 * As JSON.parse, which by itself keeps the last of two equal keys without a word. An error has the `span` of
 * the text that is at fault.
 */
export function parseStrictly(text) {
  let [value, tooLarge] = [];
  try {
    value = JSON.parse(text, (key, entry) => {
      if (entry === Infinity || entry === -Infinity) tooLarge ??= key;
      return entry;
    });
  } catch {
    const span = firstMistake(text);
    const found = text.slice(span.start, span.end).slice(0, 40);
    throw unreadable(found ? `${found} is not expected here` : "it ends too soon", span);
  }
  if (tooLarge !== undefined) throw unreadable(`${tooLarge} is too large`);
  const seen = new Set();
  for (const { name, key, ...span } of members(text)) {
    if (seen.has(key)) throw unreadable(`${name} is given twice`, span);
    seen.add(key);
  }
  return value;
}
