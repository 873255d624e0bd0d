// A morphology's samples as a tree that hangs from the soma, with the places on it that a request can name.

import { isObject } from "../editor/paths.js";

export const SOMA = 1;
export const TYPE_NAMES = { 1: "soma", 2: "axon", 3: "basal", 4: "apical" };

export const COLUMNS = ["id", "type", "x", "y", "z", "radius", "parent"];

/** Reads plain SWC text, for drawing alone: it is the service that judges it. */
export function samplesOfSwc(text) {
  const rows = text
    .split(/[\r\n]+/)
    .map((line) =>
      line
        .trim()
        .split(/[\s,;]+/, COLUMNS.length)
        .map(Number),
    )
    .filter((cells) => cells.length === COLUMNS.length && cells.every(Number.isFinite));
  return Object.fromEntries(COLUMNS.map((name, column) => [name, rows.map((cells) => cells[column])]));
}

/** Samples go by their rows. `order` lists parents before children, and each branch in one run. */
export class Tree {
  constructor(samples, { scale, exclude } = {}) {
    const inMicrometres = (values) => Float64Array.from(values, (value) => value * (Number(scale) || 1));
    [this.id, this.type, this.count] = [samples.id, samples.type, samples.id.length];
    this.points = [samples.x, samples.y, samples.z].map(inMicrometres);
    this.radius = inMicrometres(samples.radius);
    this.rowOf = new Map(samples.id.map((id, row) => [id, row]));
    this.#hang(samples.parent.map((id) => this.rowOf.get(id) ?? -1));
    this.#measure(exclude ?? []);
    const somaSamples = this.type.filter((type) => type === SOMA).length;
    /** A soma of up to three samples stands for a sphere. */
    this.hasSphere = somaSamples > 0 && somaSamples <= 3;
    if (samples.distance) this.distance = samples.distance;
  }

  #hang(parents) {
    const neighbours = parents.map((parent) => (parent < 0 ? [] : [parent]));
    parents.forEach((parent, row) => neighbours[parent]?.push(row));
    this.parent = new Int32Array(this.count).fill(-1);
    this.children = parents.map(() => []);
    this.order = [];
    const seen = new Uint8Array(this.count);
    const walkFrom = (root) => {
      const before = this.order.length;
      seen[root] = 1;
      for (const waiting = [root]; waiting.length;) {
        const row = waiting.pop();
        this.order.push(row);
        this.children[row] = neighbours[row].filter((next) => !seen[next]);
        for (const next of this.children[row]) [seen[next], this.parent[next]] = [1, row];
        waiting.push(...this.children[row]);
      }
      return this.order.length - before;
    };
    // The cell is the piece with the soma, or else the largest.
    this.root = this.type.indexOf(SOMA);
    let largest = this.root < 0 ? 0 : walkFrom(this.root) + this.count;
    parents.forEach((parent, row) => {
      const size = parent < 0 && !seen[row] ? walkFrom(row) : 0;
      if (size > largest) [largest, this.root] = [size, row];
    });
  }

  #measure(excluded) {
    this.takesPart = new Uint8Array(this.count);
    this.distance = new Float64Array(this.count);
    /** The solver may count the stretch from the soma to a first sample that is a tip or a fork. */
    this.mayHaveStem = new Uint8Array(this.count);
    for (const row of this.order) {
      const [parent, isExcluded] = [this.parent[row], this.#isOf(excluded, row)];
      this.takesPart[row] = parent < 0 ? row === this.root : this.takesPart[parent] && !isExcluded;
      this.mayHaveStem[row] =
        this.type[parent] === SOMA ? this.children[row].length !== 1 : this.mayHaveStem[parent];
      if (parent >= 0 && this.type[parent] !== SOMA)
        this.distance[row] = this.distance[parent] + this.lengthOf(row);
    }
  }

  #isOf(types, row) {
    const names = [TYPE_NAMES[this.type[row]], String(this.type[row])];
    return [types].flat().some((type) => names.includes(String(type).toLowerCase()));
  }

  /** Whether a sample lies in a region, or has a channel. */
  isWithin({ types, from_um: from, to_um: to }, row) {
    const isInReach = !(this.distance[row] < (from ?? 0) || this.distance[row] > (to ?? Infinity));
    return Boolean(this.takesPart[row]) && isInReach && (types == null || this.#isOf(types, row));
  }

  lengthOf(row) {
    return Math.hypot(...this.points.map((axis) => axis[row] - axis[this.parent[row]]));
  }

  /** A spot is a sample's `row`, and the share of the way `back` from it to its parent. */
  valueAt(values, { row, back = 0 }) {
    return back ? values[row] + back * (values[this.parent[row]] - values[row]) : values[row];
  }

  pointAt(spot) {
    return this.points.map((axis) => this.valueAt(axis, spot));
  }

  /** The `at` that names a spot in a request. */
  nameOf(spot) {
    if (this.type[spot.row] === SOMA) return "soma";
    if (!spot.back) return this.id[spot.row];
    if (this.mayHaveStem[spot.row]) return { near: this.pointAt(spot).map((um) => Math.round(10 * um) / 10) };
    return { sample: this.id[spot.row], distance: Math.round(this.valueAt(this.distance, spot)) };
  }

  /** The point that an `at` names, or null. */
  locate(at) {
    if (isObject(at) && at.near) return Array.isArray(at.near) ? at.near.map(Number) : null;
    const isSoma = String(at).toLowerCase() === "soma" && this.type[this.root] === SOMA;
    let row = isSoma ? this.root : this.rowOf.get(isObject(at) ? at.sample : at);
    if (row === undefined) return null;
    if (!(at.distance >= 0 && at.distance < this.distance[row])) return this.pointAt({ row });
    while (this.distance[this.parent[row]] > at.distance) row = this.parent[row];
    return this.pointAt({ row, back: (this.distance[row] - at.distance) / this.lengthOf(row) });
  }

  /** The row that an arrow key leads to: a step or a whole branch out or in, or across to a sister branch. */
  walk(row, direction, wholeBranch) {
    const onward = (from) => this.children[from].filter((child) => this.takesPart[child]);
    const isPlain = (each) => each !== this.root && onward(each).length === 1;
    if (direction === "out" || direction === "in") {
      const step = (from) =>
        direction === "out" ? (onward(from)[0] ?? from) : from === this.root ? from : this.parent[from];
      do row = step(row);
      while (wholeBranch && isPlain(row));
      return row;
    }
    if (row === this.root) return row;
    while (isPlain(this.parent[row])) row = this.parent[row];
    const sisters = onward(this.parent[row]);
    row = sisters.at((sisters.indexOf(row) + (direction === "next" ? 1 : -1)) % sisters.length);
    return wholeBranch && isPlain(row) ? this.walk(row, "out", true) : row;
  }
}
