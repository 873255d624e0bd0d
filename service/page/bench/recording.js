// The bench's recording: its sweeps, length and units, and the ways to use it.

import { button, checkbox, element, factList, fill, hint, notice } from "../dom.js";
import * as draft from "../draft.js";
import * as editor from "../editor/editor.js";
import { intervalsOf } from "../editor/fit.js";
import { kindOf, problemOf } from "../editor/paths.js";
import { count, grouped, number, quantity, rounded, withUnit } from "../format.js";
import { chart, line, loadPlotly, style } from "../results/chart.js";
import { chooser } from "../results/parts.js";
import { inRows } from "../results/rows.js";
import { fileName } from "../uploads.js";
import { bandsOver } from "./bands.js";
import { pulseFields } from "./pulse.js";
import { entryFor, fitRecording, recordingsIn, stimulusOf, unfitted, useAsStimulus } from "./requests.js";
import { gentlestSweeps, loadRecording, quietStart, rolesIn } from "./sweeps.js";

const MOST_COLUMNS = 4;
const UNCHOSEN = { width: 1, color: "#c5cfd8" };
const LEAST_HOLDING_NA = 0.01;

/**
 * Shows the one of `sources` that has this `key`. `choose(key)` asks for another, and `close()` for its
 * removal.
 */
export async function recordingPanel(key, sources, { choose, close }) {
  const [recording] = await Promise.all([loadRecording(sources.get(key)), loadPlotly()]);
  const roles = rolesIn(recording);
  const inEntry = (change) => editor.change((body) => change(entryFor(body, key)));
  let [picked, drawnWith, intervals] = [gentlestSweeps(recording)];

  const picture = chart("Recording", { captioned: false });
  const bands = bandsOver(picture.plot, (index, ends) =>
    inEntry((entry) => (entry.at(...intervals[index].path.slice(entry.path.length)).value = ends)),
  );
  picture.node.append(bands.node);
  const pulse = pulseFields(roles.isClamp, (expression) =>
    inEntry((entry) => (stimulusOf(entry).value = expression)),
  );
  const boxes = recording.sweeps.map(({ number }) =>
    checkbox(String(number), false, (on) => pick(number, on)),
  );
  const [actions, notes] = [element("div", { class: "buttons" }), element("div", { class: "notes" })];

  function pick(sweep, on) {
    const others = picked.filter((each) => each !== sweep);
    if (on || others.length) picked = on ? [...others, sweep].sort((a, b) => a - b) : others;
    editor.change((body) => {
      const entry = entryFor(body, key);
      if (!entry) return;
      entry.at("value", "sweep").value = undefined;
      entry.at("sweeps").value = picked;
    });
  }

  function startFit(adding) {
    editor.change((body) =>
      fitRecording(body, recording, drawnOf(picked), { adding, origin: draft.origin() }),
    );
    draft.restart();
    if (roles.stimulus < 0) pulse.focus();
  }

  const drawnOf = (numbers) =>
    numbers.filter((each) => recording.sweeps.some(({ number }) => number === each));

  function actionsFor(body, entry) {
    const [isFit, end] = [kindOf(body) === "fit", rounded(recording.description.duration ?? 0, 8)];
    const change = (edit) => () => editor.change(edit);
    if (entry) {
      return [
        element("button", { type: "submit", form: "editor", class: "primary" }, "Run the fit"),
        button("Stop fitting", () => editor.load(unfitted(body, { domain: { t_end: end } }))),
      ];
    }
    const column = roles.stimulus < 0 ? roles.response : roles.stimulus;
    const which = recording.description.sweeps > 1 ? `sweep ${picked[0]} ` : "";
    const endTime = (request) => problemOf(request).at("domain", "t_end");
    return [
      roles.response >= 0 &&
        button(isFit ? "Fit this instead" : "Fit this recording", () => startFit(false), {
          class: "primary",
        }),
      roles.response >= 0 && isFit && button("Add it to the fit", () => startFit(true)),
      column >= 0 &&
        button(
          `Use ${which}as the stimulus`,
          change((request) => useAsStimulus(request, recording, column, picked[0])),
        ),
      !isFit &&
        end > 0 &&
        endTime(body).value !== end &&
        button(
          `Set the end time to ${quantity(end, problemOf(body).at("membrane").given && "ms", 8)}`,
          change((request) => (endTime(request).value = end)),
        ),
      !recordingsIn(body).has(key) && button("Close", close, { class: "quiet" }),
    ];
  }

  async function update(body) {
    const entry = kindOf(body) === "fit" ? entryFor(body, key) : undefined;
    const { sweep, dt, time_scale: timeScale } = entry?.at("value").value ?? {};
    if (entry) picked = [entry.at("sweeps").value ?? sweep ?? 0].flat();
    boxes.forEach((box, index) => (box.control.checked = picked.includes(recording.sweeps[index].number)));
    const offered = actionsFor(body, entry).filter(Boolean);
    const hadFocus = actions.contains(document.activeElement);
    fill(actions, offered);
    if (hadFocus) offered[0]?.focus();
    fill(notes, entry && notesOn(recording, drawnOf(picked), body));
    pulse.node.hidden = !entry || roles.stimulus >= 0 || !recording.id;
    if (entry) pulse.show(stimulusOf(entry).value);

    const stretch = (recording.hasTimes ? 1 : Number(dt) || 1) * (Number(timeScale) || 1);
    const span = [Math.min, Math.max].map(
      (end, side) => stretch * end(...recording.sweeps.map(({ t }) => t.at(-side))),
    );
    intervals = entry
      ? [
          ...(entry.at("baseline").given ? intervalsOf(entry.at("baseline")) : []),
          ...intervalsOf(entry.at("window")),
        ]
      : [];
    const endsOf = (place) =>
      span.map((end, side) => (typeof place.at(side).value === "number" ? place.at(side).value : end));
    bands.show(
      intervals.map((place) => ({ name: place.path[entry.path.length], ends: endsOf(place) })),
      span,
    );
    if (drawnWith === (drawnWith = JSON.stringify([picked, stretch, Boolean(entry)]))) return;
    await picture.draw(...sweepPlot(recording, picked, { stretch, onlyPicked: Boolean(entry) }));
    picture.plot.removeListener("plotly_afterplot", bands.place);
    picture.plot.on("plotly_afterplot", bands.place);
    bands.place();
  }

  const keys = [...sources.keys()];
  const names = keys.map((each, index) =>
    sources.get(each).waveform ? fileName(each) : `samples ${index + 1}`,
  );
  const node = [
    element(
      "header",
      {},
      keys.length > 1
        ? chooser("Recording", names, (index) => choose(keys[index]), keys.indexOf(key))
        : element("h3", {}, recording.name),
      hint(factsOf(recording)),
    ),
    boxes.length > 1 && element("fieldset", { class: "sweeps" }, element("legend", {}, "Sweeps"), boxes),
    picture.node,
    pulse.node,
    notes,
    actions,
  ];
  return { node, update };
}

function factsOf({
  id,
  description: { sweeps, rows, duration, sample_rate: rate },
  timeUnit,
  sweeps: drawn,
}) {
  const length =
    duration == null
      ? "no times"
      : timeUnit
        ? `${grouped(duration, 8)} ms`
        : `times up to ${number(duration, 8)}`;
  const facts = [
    count(sweeps, "sweep") + (drawn.length < sweeps ? `, ${drawn.length} of them drawn` : ""),
    length,
    count(rows, "sample") + (rate ? ` at ${grouped(rate / 1000)} kHz` : ""),
    id &&
      drawn[0].columns
        .slice(0, MOST_COLUMNS)
        .map(({ name, unit }) => withUnit(name, unit ?? "no unit"))
        .join(", "),
  ];
  return factList(facts);
}

/** What the user should know before fitting. */
function notesOn(recording, sweeps, body) {
  const { response, isClamp } = rolesIn(recording);
  const holding = sweeps.length && !isClamp ? quietStart(recording, sweeps).stimulus : 0;
  const unnamed =
    recording.id &&
    problemOf(body).at("membrane").given &&
    !(recording.timeUnit && recording.sweeps[0].columns[response]?.unit);
  return [
    !problemOf(body).at("morphology").given &&
      notice("warning", "The model is an unbranched cable. Open a cell to fit on it."),
    Math.abs(holding) > LEAST_HOLDING_NA &&
      notice(
        "warning",
        `A current of ${quantity(1000 * holding, "pA", 3)} flows from the start, but the model starts at rest.`,
      ),
    hint("Drag the window’s edges to leave out artefacts and spikes."),
    unnamed && hint(`Numbers without a unit are taken as ms and ${isClamp ? "nA" : "mV"}.`),
  ];
}

/** A row for each column. The chosen sweeps are in colour, over the others. */
function sweepPlot(recording, picked, { stretch, onlyPicked }) {
  const { stimulus } = rolesIn(recording);
  const isPicked = ({ number }) => picked.includes(number);
  const sweeps = recording.sweeps
    .filter((sweep) => isPicked(sweep) || !onlyPicked)
    .sort((a, b) => isPicked(a) - isPicked(b));
  const rows = recording.sweeps[0].columns.slice(0, MOST_COLUMNS).map(({ name, unit }, column) => ({
    title: column === stimulus && unit ? unit : withUnit(name, unit),
    share: column === stimulus ? 1 : 2.6,
    lines: sweeps.map((sweep) => {
      const look = isPicked(sweep) ? { ...style(picked.indexOf(sweep.number)), width: 1.3 } : UNCHOSEN;
      const shape = name === "command" ? "hv" : "linear";
      return line(
        sweep.t.map((time) => time * stretch),
        sweep.columns[column]?.values ?? [],
        `sweep ${sweep.number}`,
        { ...look, shape },
      );
    }),
  }));
  const across = recording.hasTimes || stretch !== 1 ? withUnit("t", recording.timeUnit && "ms") : "row";
  return inRows(rows, across, { showlegend: false, hovermode: "closest", uirevision: stretch });
}
