// A cell that can be zoomed, turned and pointed at, by mouse, finger or keyboard.

import { button, element } from "../dom.js";
import { grouped, quantity } from "../format.js";
import { byType, HANDLES, paintCell, paintCursor, paintMarks, paintScale } from "./painting.js";
import { Projection } from "./projection.js";
import { SOMA, TYPE_NAMES } from "./tree.js";

const ZOOM_STEP = 1.6;
const LEAST_DRAG = 4;
const GRASP = 12;
const WALKS = { ArrowUp: "out", ArrowDown: "in", ArrowRight: "next", ArrowLeft: "previous" };
const KEYS = "Arrow keys walk along the branches, with Shift a sample at a time.";

/**
 * `onPick(spot, marks)` hears of a click or Enter, with the marks that lie there. `onMove(mark, spot)`
 * hears of a mark that was dragged. `advice` is shown while nothing is pointed at.
 */
export function cellView(tree, { title, advice = "", onPick, onMove }) {
  const projection = new Projection(tree);
  const canvas = element("canvas", { role: "application", "aria-label": title, tabindex: 0 });
  const reading = element("p", { class: "hint reading", "aria-live": "polite" }, advice);
  const context = canvas.getContext("2d", { alpha: false });
  let [colouring, values, unit, marks] = [byType(tree), null, null, []];
  let [cursor, drag, waiting] = [null, null, false];

  function paint() {
    if (!projection.size) return;
    paintCell(context, projection, colouring);
    paintMarks(
      context,
      projection,
      marks.map((mark) =>
        mark === drag?.mark && drag.moved && cursor ? { ...mark, point: tree.pointAt(cursor) } : mark,
      ),
    );
    if (cursor) paintCursor(context, projection, tree.pointAt(cursor));
    paintScale(context, projection);
  }

  function paintSoon() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      paint();
    });
  }

  function reproject(change) {
    change();
    projection.update();
    paintSoon();
  }

  function pointAt(spot) {
    cursor = spot;
    reading.textContent = spot ? describe(tree, spot, values, unit) : advice;
    paintSoon();
  }

  function marksAt([across, down], reach) {
    return marks.filter(({ noun, point }) => {
      const [[x, y], [dx, dy]] = [projection.onScreen(point), HANDLES[noun]];
      return reach.some((share) => Math.hypot(x + share * dx - across, y + share * dy - down) < GRASP);
    });
  }

  const placeOf = (event) => [event.offsetX, event.offsetY];

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    const mark = onMove && marksAt(placeOf(event), [0.6, 1]).at(-1);
    drag = { from: placeOf(event), shift: projection.shift, mark, moved: false };
  });
  canvas.addEventListener("pointermove", (event) => {
    const way = drag && placeOf(event).map((place, axis) => place - drag.from[axis]);
    if (drag) drag.moved ||= Math.hypot(...way) > LEAST_DRAG;
    if (!drag?.moved || drag.mark) return pointAt(projection.spotAt(placeOf(event)));
    reproject(() => (projection.shift = way.map((length, axis) => drag.shift[axis] + length)));
  });
  canvas.addEventListener("pointerup", (event) => {
    if (!drag) return;
    const [{ moved, mark }, spot] = [drag, projection.spotAt(placeOf(event))];
    drag = null;
    pointAt(spot);
    if (!moved) onPick?.(spot, marksAt(placeOf(event), [0, 0.6, 1]));
    else if (mark && spot) onMove(mark, spot);
  });
  for (const type of ["pointerleave", "pointercancel", "blur"]) {
    canvas.addEventListener(type, () => {
      if (type !== "blur") drag = null;
      pointAt(null);
    });
  }
  canvas.addEventListener("focus", () => {
    if (canvas.matches(":focus-visible")) reading.textContent = `${KEYS}${onPick ? " Enter places." : ""}`;
  });
  // The wheel alone scrolls the page. A pinch on a touchpad arrives with ctrlKey set.
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    reproject(() =>
      projection.zoomBy(ZOOM_STEP ** Math.max(-1, Math.min(1, -event.deltaY / 50)), placeOf(event)),
    );
  });
  canvas.addEventListener("keydown", (event) => {
    const spot = cursor ?? { row: tree.root };
    if (WALKS[event.key]) pointAt({ row: tree.walk(spot.row, WALKS[event.key], !event.shiftKey) });
    else if (event.key === "Enter") onPick?.(spot, marksAt(projection.onScreen(tree.pointAt(spot)), [0]));
    else return;
    event.preventDefault();
  });

  new ResizeObserver(
    ([
      {
        contentRect: { width, height },
      },
    ]) => {
      if (!width) return;
      [canvas.width, canvas.height] = [width, height].map((length) => Math.round(length * devicePixelRatio));
      context.scale(devicePixelRatio, devicePixelRatio);
      context.font = `12px ${getComputedStyle(canvas).fontFamily}`;
      projection.update([width, height]);
      paint();
    },
  ).observe(canvas);

  const tool = (text, name, change) =>
    button(text, () => reproject(change), { "aria-label": name, title: name });
  const tools = element(
    "div",
    { class: "cell-tools" },
    tool("+", "Zoom in", () => projection.zoomBy(ZOOM_STEP)),
    tool("−", "Zoom out", () => projection.zoomBy(1 / ZOOM_STEP)),
    tool("↻", "See from another side", () => {
      projection.plane++;
      projection.zoomBy(0);
    }),
  );
  const stage = element("div", { class: "stage" }, canvas, tools);
  return {
    node: element("div", { class: "cell-view" }, stage, reading),
    /** For a key to the colours. */
    stage,
    say: (text) => (reading.textContent = text),
    mark(shown) {
      marks = shown.filter(({ point }) => point?.every(Number.isFinite));
      paintSoon();
    },
    colour(shown, frame, frameUnit) {
      [colouring, values, unit] = [shown, frame, frameUnit];
      if (cursor) reading.textContent = describe(tree, cursor, values, unit);
      paint();
    },
  };
}

function describe(tree, spot, values, unit) {
  const type = tree.type[spot.row];
  const place = [
    `${TYPE_NAMES[type] ?? `type ${type}`}, sample ${tree.id[spot.row]}`,
    type !== SOMA && `${Math.round(tree.valueAt(tree.distance, spot))} µm out`,
    `${grouped(2 * tree.valueAt(tree.radius, spot), 2)} µm thick`,
  ];
  return [values && quantity(tree.valueAt(values, spot), unit), ...place].filter(Boolean).join(" · ");
}
