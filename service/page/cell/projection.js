// A tree on the screen: the plane, the zoom, the strokes that are worth drawing, and what lies under
// the pointer.

import { SOMA } from "./tree.js";

/** The axes across and up, for each side that the cell can be seen from. */
const PLANES = [
  [0, 1],
  [1, 0],
  [2, 1],
  [0, 2],
];
const MARGIN = 34;
const SHORTEST_STROKE = 2.5;
const REACH = 16;
const LONGEST_SNAP_UM = 5;
const MOST_ZOOM = 200;

export class Projection {
  plane = 0;
  zoom = 1;
  shift = [0, 0];

  constructor(tree) {
    this.tree = tree;
    this.bounds = tree.points.map((axis) => {
      let [low, high] = [Infinity, -Infinity];
      for (let row = 0; row < tree.count; row++) {
        if (!tree.takesPart[row]) continue;
        low = Math.min(low, axis[row] - tree.radius[row]);
        high = Math.max(high, axis[row] + tree.radius[row]);
      }
      return { middle: (low + high) / 2, extent: high - low || 1 };
    });
  }

  get axes() {
    return PLANES[this.plane % PLANES.length];
  }

  /** Keeps the screen point `around` where it is. */
  zoomBy(factor, around = this.size.map((length) => length / 2)) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    const fromMiddle = around.map((place, axis) => place - this.size[axis] / 2);
    this.shift = fromMiddle.map((place, axis) =>
      zoom === 1 ? 0 : place - ((place - this.shift[axis]) * zoom) / this.zoom,
    );
    this.zoom = zoom;
  }

  /** Works out where everything is. Call it after a change of the size, plane, zoom or shift. */
  update(size = this.size) {
    this.size = size;
    const fits = this.axes.map((axis, side) => (size[side] - 2 * MARGIN) / this.bounds[axis].extent);
    this.pixelsPerUm = this.zoom * Math.min(...fits);
    [this.x, this.y] = this.axes.map((axis, side) =>
      this.tree.points[axis].map((um) => this.#pixel(um, side)),
    );
    this.strokes = this.#strokes();
  }

  #pixel(um, side) {
    const offset = (um - this.bounds[this.axes[side]].middle) * this.pixelsPerUm;
    return this.size[side] / 2 + this.shift[side] + (side ? -offset : offset);
  }

  onScreen(point) {
    return this.axes.map((axis, side) => this.#pixel(point[axis], side));
  }

  /** Pairs of rows. Samples that crowd together share a stroke, so the work depends little on their number. */
  #strokes() {
    const { tree, x, y } = this;
    const [strokes, anchors] = [[], new Int32Array(tree.count)];
    const isBeyond = (a, b, length) => Math.max(a, b) < -MARGIN || Math.min(a, b) > length + MARGIN;
    for (const row of tree.order) {
      anchors[row] = row;
      if (tree.parent[row] < 0) continue;
      const [from, next] = [anchors[tree.parent[row]], tree.children[row]];
      const goesOn = next.length === 1 && tree.type[next[0]] === tree.type[row];
      if (goesOn && Math.hypot(x[row] - x[from], y[row] - y[from]) < SHORTEST_STROKE) anchors[row] = from;
      else if (!isBeyond(x[row], x[from], this.size[0]) && !isBeyond(y[row], y[from], this.size[1]))
        strokes.push([from, row]);
    }
    return strokes;
  }

  /** The spot of the tree that is nearest to a screen point, or null if none is within reach. */
  spotAt([across, down]) {
    const { tree, x, y } = this;
    const toRoot = Math.hypot(across - x[tree.root], down - y[tree.root]);
    if (toRoot < Math.max(tree.radius[tree.root] * this.pixelsPerUm, REACH / 2)) return { row: tree.root };
    let [nearest, least] = [null, REACH ** 2];
    for (let row = 0; row < tree.count; row++) {
      const parent = tree.parent[row];
      if (parent < 0 || !tree.takesPart[row]) continue;
      const [dx, dy, px, py] = [x[parent] - x[row], y[parent] - y[row], across - x[row], down - y[row]];
      const back = Math.min(Math.max((px * dx + py * dy) / (dx * dx + dy * dy) || 0, 0), 1);
      const gap = (px - back * dx) ** 2 + (py - back * dy) ** 2;
      if (gap < least) [nearest, least] = [{ row, back }, gap];
    }
    return nearest && this.#snapped(nearest);
  }

  /** Goes to a sample if one is close. There is no cable between the soma and a neurite's first sample. */
  #snapped({ row, back }) {
    const { tree } = this;
    const toSample = Math.min(back, 1 - back) * tree.lengthOf(row);
    const isClose = toSample < LONGEST_SNAP_UM || toSample * this.pixelsPerUm < REACH / 3;
    if (!isClose && tree.type[tree.parent[row]] !== SOMA) return { row, back };
    return { row: back < 0.5 ? row : tree.parent[row] };
  }
}
