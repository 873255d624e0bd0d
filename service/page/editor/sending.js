// What the page adds to a request when it sends it: a name, the names of its files, and frames on a tree.

import { count, number, rounded, shortened } from "../format.js";
import { nameOf } from "../names.js";
import { fileName, nameFile } from "../uploads.js";
import { hasLabUnits, isObject, kindOf, labelOf, Place, problemOf, recordingsOf, same } from "./paths.js";

const MOST_NAMED = 3;
const LONGEST_PART = 60;
const INTERVALS_BETWEEN_FRAMES = 100;
const DRIVERS = { point_sources: "electrode", pipettes: "pipette", clamps: "clamp", synapses: "synapse" };

/** `name` stands in for a label that the request lacks. */
export function prepared(body, name) {
  const request = structuredClone(body);
  labelOf(request).value ??= name;
  if (kindOf(request) === "characterize") nameUploads(request);
  const [problem, times] = [problemOf(request), problemOf(request).at("output", "times")];
  if (kindOf(request) === "solve") times.value ??= framesFor(problem);
  return request;
}

/** The reverse, for a request that is edited again, so that what was added goes on following the edits. */
export function unprepared(request) {
  const [times, label] = [problemOf(request).at("output", "times"), labelOf(request)];
  if (times.given && same(times.value, framesFor(problemOf(request)))) times.value = undefined;
  const body = kindOf(request) === "characterize" ? withIds(request, request.uploads) : request;
  if (label.value === description(body)) labelOf(body).value = undefined;
  return body;
}

/** A few words on what a request runs, from the request alone. */
export function description(body) {
  const [kind, problem] = [kindOf(body), problemOf(body)];
  const files = (places) => listed(places.filter(({ given }) => given).map(({ value }) => fileName(value)));
  if (kind === "characterize") {
    const cells = new Place(body, ["cells"]).entries();
    const recordings = files(recordingsOf(body).map((entry) => entry.at("waveform")));
    const morphology = cells.length === 1 && files([cells[0].at("morphology", "file")]);
    return [recordings || count(cells.length, "cell"), morphology].filter(Boolean).join(" on ");
  }
  const subject = subjectOf(problem);
  if (kind === "fit") {
    const data = new Place(body, ["data"]).entries();
    const recordings = files(data.map((entry) => entry.at("value", "waveform")));
    const model = problem.at("cell").given ? "" : ` on ${subject}`;
    return `Fit of ${recordings || count(data.length, "trace")}${model}`;
  }
  const varied = new Place(body, ["vary"]).keys;
  const drivers = Object.entries(DRIVERS)
    .map(([list, noun]) => [[problem.at(list).value ?? []].flat().length, noun])
    .filter(([many]) => many > 0)
    .map(([many, noun]) => count(many, noun));
  const parts = [
    subject.replace(/^a /, "A "),
    kind === "sweep" && varied.length > 0 && `over ${listed(varied.map(nameOf))}`,
    kind === "convergence" && `on ${count([body.grids].flat().length, "grid")}`,
    ...(varied.some((path) => /^(equation|parameters)\b/.test(path)) ? [] : ordersOf(problem)),
    ...(kind === "solve" ? drivers : []),
  ];
  return parts.filter(Boolean).join(", ");
}

function subjectOf(problem) {
  const file = problem.at("morphology", "file");
  if (file.given) return shortened(fileName(file.value), LONGEST_PART);
  if (problem.at("morphology").given || problem.at("cell").given) return "a cell";
  if (hasLabUnits(problem)) return "a cable";
  return problem.at("domain", "y").given ? "a 2D problem" : "a 1D problem";
}

const ordersOf = (problem) =>
  ["alpha", "alpha1", "alpha2", "alpha3"]
    .map((name) => [nameOf(name), problem.at("equation", name).value])
    .filter(([, value]) => value !== undefined && !isObject(value))
    .map(([name, value]) => shortened(`${name} = ${number(value, 15)}`, LONGEST_PART));

function listed(names) {
  const all = [...new Set(names)].map((name) => shortened(name, LONGEST_PART));
  const more = all.length - MOST_NAMED;
  return more > 1 ? `${all.slice(0, MOST_NAMED).join(", ")} and ${more} more` : all.join(", ");
}

/** The service keeps no names of files. Under `uploads` it learns them, and names cells and traces by them. */
function nameUploads(request) {
  const uploads = new Place(request, ["uploads"]);
  if (uploads.given) return;
  for (const waveform of recordingsOf(request).map((entry) => entry.at("waveform"))) {
    if (!waveform.given) continue;
    let name = fileName(waveform.value);
    for (let copy = 2; ![undefined, waveform.value].includes(uploads.at(name).value); copy++)
      name = `${fileName(waveform.value)} (${copy})`;
    [uploads.at(name).value, waveform.value] = [waveform.value, name];
  }
}

/** A copy of a request, with the ids of `uploads` in place of their names. */
export function withIds(request, uploads = {}) {
  for (const [name, id] of Object.entries(uploads)) nameFile(id, name);
  return JSON.parse(JSON.stringify({ ...request, uploads: undefined }), (key, value) =>
    ["waveform", "file"].includes(key) && Object.hasOwn(uploads, value) ? uploads[value] : value,
  );
}

/** A tree stores no frames unless it is asked to, and the time slider needs some. */
function framesFor(problem) {
  const end = problem.at("domain", "t_end").value;
  if (!problem.at("morphology").given || !(typeof end === "string" || end > 0)) return undefined;
  const early = (_, index) => {
    const share = index / INTERVALS_BETWEEN_FRAMES;
    return typeof end === "string" ? `${share}*(${end})` : rounded(share * end, 12);
  };
  return [...Array.from({ length: INTERVALS_BETWEEN_FRAMES }, early), end];
}
