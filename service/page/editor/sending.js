// What the page adds to a request when it sends it: a label that says what was edited, and frames on a tree.

import { number, rounded, shortened } from "../format.js";
import { nameOf } from "../names.js";
import { dotted, isObject, kindOf, labelOf, problemOf, same } from "./paths.js";

const CHANGES_NAMED = 3;
const VALUES_NAMED = 4;
const LONGEST_CHANGE = 44;
const LONGEST_LABEL = 1000;
const INTERVALS_BETWEEN_FRAMES = 100;

/** `origin` is the request before the user's edits. */
export function prepared(body, origin) {
  const request = structuredClone(body);
  const label = labelOf(request);
  const changes = label.given && label.value === labelOf(origin).value ? [...differences(origin, body)] : [];
  if (changes.length) label.value = shortened(`${summary(changes)} · ${label.value}`, LONGEST_LABEL);
  const [problem, times] = [problemOf(request), problemOf(request).at("output", "times")];
  const frames = kindOf(request) === "solve" && !times.given && framesFor(problem);
  if (frames) times.value = frames;
  return request;
}

function* differences(before, after, path = []) {
  if (same(before, after)) return;
  const [was, is] = [before ?? [], after ?? []];
  const areEntries = [was, is].every((list) => Array.isArray(list) && list.every(isObject));
  if (path[0] === "free")
    yield `fit of ${Object.keys(after ?? {})
      .map(nameOf)
      .join(", ")}`;
  else if (areEntries) {
    for (const index of (was.length > is.length ? was : is).keys())
      yield* differences(was[index], is[index], [...path, index]);
  } else if (isObject(after) && (isObject(before) || typeof path.at(-1) !== "number") && !after.waveform) {
    for (const key of new Set([...Object.keys(after), ...Object.keys(isObject(before) ? before : {})]))
      yield* differences(before?.[key], after[key], [...path, key]);
  } else yield change(nameOf(dotted(path)), after, before === undefined);
}

function change(name, value, isNew) {
  const values = [value].flat(2);
  if (value === undefined || !values.length) return `no ${name}`;
  if (value?.waveform) return `${name} from a file`;
  if (values.some(isObject) || values.length > VALUES_NAMED) return `${isNew ? "with" : "other"} ${name}`;
  return `${name} = ${values.map((each) => number(each, 6)).join(" ")}`;
}

function summary(changes) {
  const named = changes.slice(0, CHANGES_NAMED).map((text) => shortened(text, LONGEST_CHANGE));
  return (
    named.join(", ") + (changes.length > named.length ? ` and ${changes.length - named.length} more` : "")
  );
}

/** A tree stores no frames unless it is asked to, and the time slider needs some. */
function framesFor(problem) {
  const end = problem.at("domain", "t_end").value;
  if (!problem.at("morphology").given || !(end > 0)) return undefined;
  const early = (_, index) => rounded((end * index) / INTERVALS_BETWEEN_FRAMES, 12);
  return [...Array.from({ length: INTERVALS_BETWEEN_FRAMES }, early), end];
}

/** Takes those frames out of a request that is edited again, so that they go on following the end time. */
export function withoutAddedFrames(body) {
  const times = problemOf(body).at("output", "times");
  if (times.given && same(times.value, framesFor(problemOf(body)))) times.value = undefined;
  return body;
}
