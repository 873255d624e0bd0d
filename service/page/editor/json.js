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

/** As JSON.parse, which by itself keeps the last of two equal keys without a word. */
export function parseStrictly(text) {
  const value = JSON.parse(text, (key, entry) => {
    if (Math.abs(typeof entry === "number" ? entry : 0) === Infinity)
      throw new SyntaxError(`${key} is too large`);
    return entry;
  });
  const seen = new Set();
  for (const { name, key } of members(text)) {
    if (seen.has(key)) throw new SyntaxError(`${name} is given twice`);
    seen.add(key);
  }
  return value;
}
