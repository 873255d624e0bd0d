// Places in a request. A path is a list of keys and indices, as the `loc` of the service's errors is.

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export const dotted = (path) =>
  path.map((step, index) => (typeof step === "number" ? `[${step}]` : index ? `.${step}` : step)).join("");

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
}

export function kindOf(body) {
  if (!isObject(body?.problem)) return "solve";
  return "grids" in body ? "convergence" : "sweep";
}
