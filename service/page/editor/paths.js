// Places in a request. A path is a list of keys and indices, as the `loc` of the service's errors is.

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export const dotted = (path) =>
  path.map((step, index) => (typeof step === "number" ? `[${step}]` : index ? `.${step}` : step)).join("");

export const undotted = (name) =>
  Array.from(name.matchAll(/\[(\d+)\]|[^.[\]]+/g), ([key, index]) => (index ? Number(index) : key));

export const read = (root, path) =>
  path.reduce((value, step) => (value != null && Object.hasOwn(value, step) ? value[step] : undefined), root);

/** Makes the objects and lists on the way. Undefined removes a key, and any object left empty by that. */
export function write(owner, [step, ...rest], value) {
  if (rest.length) {
    const inList = typeof rest[0] === "number";
    const child = read(owner, [step]);
    const inner = (inList ? Array.isArray(child) : isObject(child)) ? child : inList ? [] : {};
    write(inner, rest, value);
    value = Object.keys(inner).length || Array.isArray(owner) ? inner : undefined;
  }
  if (value !== undefined) owner[step] = value;
  else if (Array.isArray(owner)) owner[step] = null;
  else delete owner[step];
}

/** One place in a request, which a control reads and writes. */
export class Place {
  constructor(root, path = []) {
    this.root = root;
    this.path = path;
  }

  at(...steps) {
    return new Place(this.root, [...this.path, ...steps]);
  }

  /** For a control that shows what form the request takes here, and has no key of its own. */
  showing(value) {
    return { root: this.root, name: this.name, value };
  }

  get name() {
    return dotted(this.path);
  }

  get value() {
    return read(this.root, this.path) ?? undefined;
  }

  set value(value) {
    write(this.root, this.path, value);
  }

  get given() {
    return this.value !== undefined;
  }

  get keys() {
    return isObject(this.value) ? Object.keys(this.value) : [];
  }

  /** The places of a list's entries. A lone object becomes a list of one, which is how the service reads it. */
  entries() {
    if (isObject(this.value)) this.value = [this.value];
    return Array.isArray(this.value) ? this.value.map((_, index) => this.at(index)) : [];
  }

  append(entry) {
    this.value = [...this.entries().map(({ value }) => value), entry];
    return this.entries().at(-1);
  }

  removeAt(index) {
    this.value = this.value.length > 1 ? this.value.toSpliced(index, 1) : undefined;
  }
}

export function kindOf(body) {
  if (body?.cells !== undefined && !body.equation) return "characterize";
  if (!isObject(body?.problem)) return "solve";
  if ("free" in body || "data" in body) return "fit";
  return "grids" in body ? "convergence" : "sweep";
}

/** A request to characterize has no problem, so nothing is found in this place. */
export const problemOf = (body) => new Place(body, kindOf(body) === "solve" ? [] : ["problem"]);

export const hasLabUnits = (problem) => problem.at("membrane").given || problem.at("cell").given;

export const labelOf = (body) => {
  const inner = problemOf(body).at("label");
  return body.label == null && inner.given ? inner : new Place(body, ["label"]);
};

/** The places of the recordings of a request to characterize. */
export const recordingsOf = (body) =>
  new Place(body, ["cells"]).entries().flatMap((cell) => cell.at("recordings").entries());

/** Gives `body` the content of another request, for changes of its kind. */
export function become(body, request) {
  for (const key of Object.keys(body)) delete body[key];
  Object.assign(body, request);
}

/** Yields {path, was, is} for each value that differs. A list counts as one value. */
export function* differences(was, is, path = []) {
  if (same(was, is)) return;
  const keys =
    [was, is].every((each) => each === undefined || isObject(each)) && Object.keys({ ...was, ...is });
  if (!keys?.length) return yield { path, was, is };
  for (const key of keys) yield* differences(was?.[key], is?.[key], [...path, key]);
}

export const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
