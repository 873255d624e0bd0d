// Drawing a cell on a canvas: its branches, the marks on it, and a scale bar.

import { grouped, shortened } from "../format.js";
import { SOMA } from "./tree.js";

export const TYPE_COLOURS = { 1: "#ffffff", 2: "#e8a87c", 3: "#7fc8f0", 4: "#8fdcb4" };
export const OTHER_TYPE = "#c9b8e8";
export const LEFT_OUT = "#3d525d";

/** It brightens steadily, so it reads without colour vision, and its low end shows on the dark ground. */
export const RAMP = ["#4062d8", "#a355d6", "#f0608f", "#ffa04a", "#fff27a"];

const GROUND = "#12262f";
const SHADES = 48;
const THINNEST = 1.25;
const THICKEST_FROM_AFAR = 3.5;
const WIDTH_STEP = 1.35;
const SMALLEST_SOMA = 4;
const LONGEST_NAME = 18;
const MOST_NAMES = 16;
const MOST_NAMED_SYNAPSES = 4;
const MARK_COLOURS = { electrode: "#fff", pipette: "#9fe3ff", clamp: "#ff9ec7", synapse: "#7dffb0" };

const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

const PALETTE = Array.from({ length: SHADES }, (_, shade) => {
  const along = (shade / (SHADES - 1)) * (RAMP.length - 1);
  const below = Math.min(Math.floor(along), RAMP.length - 2);
  const [from, to] = RAMP.slice(below).map(channels);
  return `rgb(${from.map((value, channel) => Math.round(value + (along - below) * (to[channel] - value)))})`;
});

/** Colourings give each row a `shade`, which indexes `colours`. Higher shades are drawn on top. */
export const byType = (tree) => ({
  colours: [LEFT_OUT, OTHER_TYPE, ...[4, 3, 2, 1].map((type) => TYPE_COLOURS[type])],
  shade: (row) => (!tree.takesPart[row] ? 0 : TYPE_COLOURS[tree.type[row]] ? 6 - tree.type[row] : 1),
});

/** Lights up the rows of which `holds(row)` is true. */
export const byPresence = (holds) => ({
  colours: [LEFT_OUT, RAMP.at(-1)],
  shade: (row) => Number(holds(row)),
});

export const byValue = (values, [lowest, highest]) => ({
  colours: PALETTE,
  blends: true,
  shade: (row) => Math.round(((values[row] - lowest) / (highest - lowest)) * (SHADES - 1)),
});

export function paintCell(context, projection, colouring) {
  const { tree, x, y, pixelsPerUm, size } = projection;
  context.fillStyle = GROUND;
  context.fillRect(0, 0, ...size);
  context.lineCap = context.lineJoin = "round";
  pathsOf(projection, colouring).forEach((byWidth, shade) => {
    context.strokeStyle = colouring.colours[shade];
    byWidth.forEach(({ path }, step) => {
      context.lineWidth = THINNEST * WIDTH_STEP ** step;
      context.stroke(path);
    });
  });
  if (!tree.hasSphere) return;
  const radius = Math.max(tree.radius[tree.root] * pixelsPerUm, SMALLEST_SOMA);
  context.fillStyle = colouring.colours[colouring.shade(tree.root)];
  context.fill(circle(x[tree.root], y[tree.root], radius));
}

/** One path for each shade and step of width, which is far quicker to draw than one for each sample. */
function pathsOf({ tree, x, y, pixelsPerUm, strokes }, { colours, shade, blends }) {
  const paths = colours.map(() => []);
  for (const [from, to] of strokes) {
    if (tree.hasSphere && tree.type[to] === SOMA) continue;
    const step = widthStep(2 * tree.radius[to], pixelsPerUm);
    const [first, last] = [shade(blends ? from : to), shade(to)];
    // A stroke between two voltages passes through the shades between them.
    const pieces = Math.max(1, Math.abs(last - first));
    const [dx, dy] = [(x[to] - x[from]) / pieces, (y[to] - y[from]) / pieces];
    for (let piece = 0; piece < pieces; piece++) {
      const batch = (paths[first + Math.sign(last - first) * (piece + 1)][step] ??= { path: new Path2D() });
      if (piece || batch.end !== from) batch.path.moveTo(x[from] + piece * dx, y[from] + piece * dy);
      batch.path.lineTo(x[from] + (piece + 1) * dx, y[from] + (piece + 1) * dy);
      batch.end = piece === pieces - 1 ? to : -1;
    }
  }
  return paths;
}

/** From afar every branch is thinner than a pixel, so widths are to scale only when zoomed in. */
function widthStep(diameter, pixelsPerUm) {
  const width = Math.max(diameter * pixelsPerUm, Math.min(1 + 0.6 * diameter, THICKEST_FROM_AFAR), THINNEST);
  return Math.round(Math.log(width / THINNEST) / Math.log(WIDTH_STEP));
}

function circle(x, y, radius) {
  const path = new Path2D();
  path.arc(x, y, radius, 0, 2 * Math.PI);
  return path;
}

/** Where a mark is grasped, from its point: pipettes come in from all sides, so marks can share the soma. */
export const HANDLES = {
  probe: [0, 0],
  electrode: [-24, -20],
  pipette: [-24, 20],
  clamp: [24, -20],
  synapse: [0, 0],
};

/** A mark has a `noun`, a `name` and a `point`, and a probe the `colour` of its trace. */
export function paintMarks(context, projection, marks) {
  const synapses = marks.filter(({ noun }) => noun === "synapse");
  const others = marks.filter(({ noun }) => noun !== "synapse");
  paintSynapses(context, projection, synapses);
  for (const { noun, name, point, colour } of others) {
    const [x, y] = projection.onScreen(point);
    const [dx, dy] = HANDLES[noun];
    if (noun === "probe") {
      const ring = circle(x, y, 6.5);
      outline(context, ring, "#fff", 5);
      outline(context, ring, colour, 3);
    } else {
      const pipette = new Path2D(`M${x} ${y} l${dx - dy / 6} ${dy + dx / 6} l${dy / 3} ${-dx / 3} z`);
      outline(context, pipette, GROUND, 3);
      context.fillStyle = MARK_COLOURS[noun];
      context.fill(pipette);
    }
    if (others.length <= MOST_NAMES) paintName(context, projection, name, [x + dx, y + 1.15 * dy], dx);
  }
}

/** There may be thousands, so they are small triangles, and only a few are named. */
function paintSynapses(context, projection, marks) {
  const size = marks.length <= MOST_NAMES ? 6 : 3;
  const triangles = new Path2D();
  for (const { point } of marks) {
    const [x, y] = projection.onScreen(point);
    triangles.moveTo(x, y - size);
    triangles.lineTo(x + size, y + 0.8 * size);
    triangles.lineTo(x - size, y + 0.8 * size);
    triangles.lineTo(x, y - size);
  }
  outline(context, triangles, GROUND, 2);
  context.fillStyle = MARK_COLOURS.synapse;
  context.fill(triangles);
  if (marks.length > MOST_NAMED_SYNAPSES) return;
  for (const together of Map.groupBy(marks, ({ point }) => String(point)).values()) {
    const [x, y] = projection.onScreen(together[0].point);
    paintName(context, projection, together.map(({ name }) => name).join(", "), [x - 6, y], -1);
  }
}

/** To the left of the place if `side` is negative, and else to its right. */
function paintName(context, { size }, name, [x, y], side) {
  const text = shortened(name, LONGEST_NAME);
  const { width } = context.measureText(text);
  const left = side < 0 ? x - width - 6 : x + (side ? 6 : 13);
  write(context, text, Math.min(Math.max(left, 4), size[0] - width - 4), y + 4);
}

export function paintCursor(context, projection, point) {
  outline(context, circle(...projection.onScreen(point), 10), "#fff", 1.5);
}

export function paintScale(context, { pixelsPerUm, size, axes }) {
  const most = 90 / pixelsPerUm;
  const decade = 10 ** Math.floor(Math.log10(most));
  const length = decade * [5, 2, 1].find((step) => step * decade <= most * 1.001);
  const bottom = size[1] - 12;
  outline(context, new Path2D(`M12 ${bottom} h${length * pixelsPerUm}`), "#fff", 2);
  write(context, `${grouped(length)} µm`, 12, bottom - 7);
  const sides = `${"xyz"[axes[0]]} →  ${"xyz"[axes[1]]} ↑`;
  write(context, sides, size[0] - 12 - context.measureText(sides).width, bottom + 2, "#a9c0ca");
}

function outline(context, path, colour, width) {
  [context.strokeStyle, context.lineWidth] = [colour, width];
  context.stroke(path);
}

function write(context, text, x, y, colour = "#fff") {
  [context.strokeStyle, context.lineWidth, context.fillStyle] = [GROUND, 3, colour];
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}
