// A slider over the stored frames, or over frequencies, with a play button.

import { button, element } from "../dom.js";
import { quantity } from "../format.js";

const PLAY_MS = 6000;
const LONGEST_FRAME_MS = 400;

/**
 * `show(index)` draws a frame. It is never called again before it has finished, and the last move always
 * shows.
 */
export function timeline(times, unit, first, show, { name = "Time", symbol = "t" } = {}) {
  const last = times.length - 1;
  const slider = element("input", {
    type: "range",
    min: 0,
    max: last,
    value: first,
    "aria-label": name,
    oninput: () => {
      stop();
      update();
    },
  });
  const reading = element("output", { "aria-live": "off" });
  const player = button("Play", () => (playing ? stop() : play()), { class: "quiet" });
  const node = element("div", { class: "timeline" }, last > 0 && [player, slider], reading);
  let [shown, drawing, playing] = [null, false, null];

  async function update() {
    reading.textContent = slider.ariaValueText = `${symbol} = ${quantity(times[slider.valueAsNumber], unit)}`;
    if (drawing) return;
    drawing = true;
    try {
      while (shown !== slider.valueAsNumber && node.isConnected) await show((shown = slider.valueAsNumber));
    } finally {
      drawing = false;
    }
  }

  // The clock sets the pace: frames are skipped if they cannot be drawn in time.
  function play() {
    const frameMs = Math.min(PLAY_MS / last, LONGEST_FRAME_MS);
    const started = performance.now() - (slider.valueAsNumber % last) * frameMs;
    const step = () => {
      slider.valueAsNumber = Math.floor((performance.now() - started) / frameMs);
      update();
      if (!node.isConnected || slider.valueAsNumber === last) stop();
    };
    player.textContent = "Pause";
    playing = setInterval(step, frameMs);
  }

  function stop() {
    clearInterval(playing);
    playing = null;
    player.textContent = "Play";
  }

  return { node, update };
}
