// The bench's recording: its sweeps, length and units, and the ways to use it.

import { button, byId, checkbox, element, factList, fill, hint } from "../dom.js";
import * as draft from "../draft.js";
import * as editor from "../editor/editor.js";
import { addTrace, intervalsOf } from "../editor/fit.js";
import { changeKind } from "../editor/kinds.js";
import { hasLabUnits, isObject, kindOf, Place, problemOf, same } from "../editor/paths.js";
import { stretchOf } from "../editor/signal.js";
import { count, grouped, number, quantity, rounded, withUnit } from "../format.js";
import { chart, line, loadPlotly, style } from "../results/chart.js";
import { chooser } from "../results/parts.js";
import { inRows } from "../results/rows.js";
import { fileName } from "../uploads.js";
import { bandsOver } from "./bands.js";
import { measuredIn, recordingsIn, stimuliOf, unfitted, useAsStimulus } from "./requests.js";
import { loadRecording, stimuliIn } from "./sweeps.js";

const SWEEPS_AT_ONCE = 24;
const COLUMNS_AT_ONCE = 4;
const UNCHOSEN = { width: 1, color: "#aab6c1" };

/**
 * Shows the one of `sources` that has this `key`. Of `bench`, `choose(key)` asks for another, `close()` for
 * its removal and `characterize()` for its answer. `setAside()` gives the problem that a drop displaced.
 */
export async function recordingPanel(key, sources, bench) {
  const [recording] = await Promise.all([loadRecording(sources.get(key)), loadPlotly()]);
  const { description, columns } = recording;
  const usesIn = (body) => measuredIn(body).filter((each) => each.key === key);
  const firstShown = { sweep: 0, column: 0 };
  let [body, picked, intervals, drawnWith] = [{}, [], []];

  const picture = chart("Recording", { captioned: false });
  const bands = bandsOver(picture.plot, moveBand);
  picture.node.append(bands.node);
  const [boxes, notes] = [element("fieldset", { class: "sweeps" }), element("div", { class: "notes" })];
  const actions = element("div", { class: "buttons" });

  /** Moves an interval in every trace of this file that has the same one. */
  function moveBand(index, ends) {
    const { path, was } = intervals[index];
    editor.change((request) => {
      for (const { entry } of usesIn(request))
        if (same(entry.at(...path).value, was)) entry.at(...path).value = ends;
    });
  }

  function pick(sweep, on) {
    picked = [...picked.filter((each) => each !== sweep), ...(on ? [sweep] : [])].sort((a, b) => a - b);
    editor.change((request) => {
      for (const { entry, source } of usesIn(request)) {
        source.at("sweep").value = undefined;
        entry.at("sweeps").value = picked.length ? picked : undefined;
      }
    });
  }

  function showBoxes(numbers, uses) {
    // A trace with a stimulus of its own is tied to its sweep.
    const isTied = uses.length > 1 || uses.some(({ entry }) => entry.at("set").given);
    const focused = boxes.querySelector(":focus")?.parentNode.textContent;
    const all = numbers.map((each) => checkbox(String(each), picked.includes(each), (on) => pick(each, on)));
    fill(boxes, element("legend", {}, "Sweeps"), all);
    [boxes.disabled, boxes.hidden] = [isTied, description.sweeps < 2];
    all.find((box) => box.textContent === focused)?.control.focus();
  }

  /** Makes this file the data of the problem in the form, or of the one that its drop displaced. */
  function fitButton() {
    const aside = kindOf(body) === "characterize" && bench.setAside();
    if (kindOf(body) === "characterize" && !aside) return null;
    const fit = async () => {
      const sweeps = picked;
      if (aside && !(await draft.replace(aside))) return;
      editor.change((request) => {
        if (kindOf(request) !== "fit") changeKind(request, "fit");
        const entry = addTrace(new Place(request), recording.id);
        if (sweeps.length) entry.at("sweeps").value = sweeps;
      });
      byId("editor").querySelector(".choices input")?.focus();
    };
    const text =
      kindOf(body) === "fit"
        ? "Add it to the fit"
        : `Fit the ${aside ? "previous problem" : "problem in the form"} to it`;
    return recording.id && button(text, fit, { title: aside && aside.title });
  }

  /** For a fit: the stimulus of each fitted sweep is then that sweep's own. */
  function ownStimulusButtons(uses) {
    if (uses.some(({ entry }) => entry.at("set").given) || measuredIn(body).length > uses.length) return [];
    if (stimuliOf(body).some(isObject)) return [];
    const isCurrentFitted = uses[0].entry.at("clamp").given;
    return stimuliIn(recording)
      .filter(({ kind }) => columns.length > 1 && (kind === "voltage") === isCurrentFitted)
      .slice(0, COLUMNS_AT_ONCE)
      .map(({ name }) => {
        const value = { waveform: recording.id, column: name };
        const use = (request) => useAsStimulus(request, value, { isCommand: isCurrentFitted });
        return button(`Use its ${name} as the stimulus`, () => editor.change(use));
      });
  }

  function stimulusButtons() {
    const aside = kindOf(body) === "characterize" && bench.setAside();
    if (kindOf(body) === "characterize" && !aside) return [];
    const [sweep = firstShown.sweep] = picked;
    const stimuli = stimuliIn(recording).slice(0, COLUMNS_AT_ONCE);
    return stimuli.map(({ name, kind }) => {
      const value = { waveform: recording.id, column: name, ...(description.sweeps > 1 && { sweep }) };
      const what = [description.sweeps > 1 && `sweep ${sweep}`, stimuli.length > 1 && name].filter(Boolean);
      const role = kind === "voltage" ? "the clamp’s command" : "the stimulus";
      const use = async () => {
        if (aside && !(await draft.replace(aside))) return;
        editor.change((request) => useAsStimulus(request, value, { isCommand: kind === "voltage" }));
      };
      const text = `Use ${what.join(", ")} as ${role}${aside ? " of the previous problem" : ""}`;
      return button(text.replace("  ", " "), use, { title: aside && aside.title });
    });
  }

  function actionsFor(uses) {
    const [kind, end] = [kindOf(body), rounded(description.duration ?? 0, 8)];
    const run = (text) => element("button", { type: "submit", form: "editor", class: "primary" }, text);
    if (uses.length && kind === "fit") {
      const stop = () => draft.replace({ body: unfitted(body, { domain: { t_end: end } }) });
      return [run("Run the fit"), ...ownStimulusButtons(uses), button("Stop fitting", stop)];
    }
    const endTime = (request) => problemOf(request).at("domain", "t_end");
    return [
      !uses.length && button("Characterize it", bench.characterize, { class: "primary" }),
      fitButton(),
      ...stimulusButtons(),
      !["fit", "characterize"].includes(kind) &&
        end > 0 &&
        endTime(body).value !== end &&
        button(`Set the end time to ${quantity(end, hasLabUnits(problemOf(body)) && "ms", 8)}`, () =>
          editor.change((request) => (endTime(request).value = end)),
        ),
      !recordingsIn(body).has(key) && button("Close", bench.close, { class: "quiet" }),
    ];
  }

  function showBands(entry, span) {
    // A fit without a window uses the whole trace, whereas `characterize` chooses one.
    const names = ["baseline", "window"].filter(
      (name) => entry?.at(name).given || (entry && name === "window" && kindOf(body) === "fit"),
    );
    intervals = names
      .flatMap((name) => intervalsOf(entry.at(name)))
      .map(({ path, value }) => ({ path: path.slice(entry.path.length), was: structuredClone(value) }));
    const endsOf = (was) => span.map((end, side) => (typeof was?.[side] === "number" ? was[side] : end));
    bands.show(
      intervals.map(({ path, was }) => ({ name: path[0], ends: endsOf(was) })),
      span,
    );
  }

  async function update(request = body) {
    const uses = usesIn((body = request));
    const [{ entry, source } = {}] = uses;
    const isFit = Boolean(entry) && kindOf(body) === "fit";
    const sweepsOf = (use) => use.entry.at("sweeps").value ?? use.source.at("sweep").value ?? [];
    if (entry) picked = [...new Set(uses.flatMap(sweepsOf))];
    const page = indicesFrom(firstShown.sweep, SWEEPS_AT_ONCE, description.sweeps);
    showBoxes(page, uses);
    const offered = actionsFor(uses).filter(Boolean);
    const hadFocus = actions.contains(document.activeElement);
    fill(actions, offered);
    if (hadFocus) offered[0]?.focus();

    const known = picked.filter((each) => Number.isInteger(each) && each >= 0 && each < description.sweeps);
    const numbers = isFit && known.length ? known.slice(0, SWEEPS_AT_ONCE) : page;
    const undrawn = known.filter((each) => !numbers.includes(each));
    fill(
      notes,
      undrawn.length > 0 && hint(`Also chosen, but not drawn: ${undrawn.join(", ")}.`),
      isFit && hint("Drag the window’s edges to leave out artefacts and spikes."),
      entry &&
        !isFit &&
        !picked.length &&
        description.sweeps > 1 &&
        hint("With none ticked, the weak sweeps without spikes are fitted."),
      entry &&
        !(recording.timeUnit && columns.every(({ unit }) => unit)) &&
        recording.id &&
        hint("Numbers without a unit are taken as ms, mV and nA."),
    );

    const stretch = (source && stretchOf(source)) || 1;
    const wanted = JSON.stringify([numbers, picked, stretch, firstShown.column]);
    const isDrawn = drawnWith === (drawnWith = wanted);
    const sweeps = await Promise.all(numbers.map(recording.sweep));
    if (drawnWith !== wanted) return;
    const span = [Math.min, Math.max].map(
      (end, side) => stretch * end(...sweeps.map(({ t }) => t.at(-side))),
    );
    showBands(usesIn(body)[0]?.entry, span);
    if (isDrawn) return;
    const rows = indicesFrom(firstShown.column, COLUMNS_AT_ONCE, columns.length);
    await picture.draw(...sweepPlot(recording, sweeps, { rows, picked, stretch }));
    picture.plot.removeListener("plotly_afterplot", bands.place);
    picture.plot.on("plotly_afterplot", bands.place);
    bands.place();
  }

  /** A list that says which of too many sweeps or columns are drawn. */
  function pager(noun, total, size) {
    const starts = Array.from({ length: Math.ceil(total / size) }, (_, page) => page * size);
    const texts = starts.map((start) => `${start} to ${Math.min(start + size, total) - 1}`);
    const choose = (page) => {
      firstShown[noun] = starts[page];
      update().catch((error) => fill(notes, hint(error.message)));
    };
    return starts.length > 1 && chooser(`Of ${count(total, noun)}, show`, texts, choose);
  }

  const keys = [...sources.keys()];
  const names = keys.map((each, index) =>
    sources.get(each).waveform ? fileName(each) : `samples ${index + 1}`,
  );
  const pagers = [
    pager("sweep", description.sweeps, SWEEPS_AT_ONCE),
    pager("column", columns.length, COLUMNS_AT_ONCE),
  ];
  const node = [
    element(
      "header",
      {},
      keys.length > 1
        ? chooser("Recording", names, (index) => bench.choose(keys[index]), keys.indexOf(key))
        : element("h3", {}, recording.name),
      hint(factsOf(recording)),
    ),
    pagers.some(Boolean) && element("div", { class: "panel-controls" }, pagers),
    boxes,
    picture.node,
    notes,
    actions,
  ];
  return { node, update };
}

/** At most `size` indices from `first` on, and below `total`. */
const indicesFrom = (first, size, total) =>
  Array.from({ length: Math.min(size, total - first) }, (_, index) => first + index);

function factsOf({ id, description: { sweeps, rows, duration, sample_rate: rate }, timeUnit, columns }) {
  const times = timeUnit ? `${grouped(duration ?? 0, 8)} ms` : `times up to ${number(duration, 8)}`;
  const named = columns.slice(0, COLUMNS_AT_ONCE).map(({ name, unit }) => withUnit(name, unit ?? "no unit"));
  return factList([
    count(sweeps, "sweep"),
    duration == null ? "no times" : times,
    count(rows, "sample") + (rate ? ` at ${grouped(rate / 1000)} kHz` : ""),
    id &&
      named.join(", ") + (columns.length > named.length ? ` and ${columns.length - named.length} more` : ""),
  ]);
}

/** A row for each of the columns `rows`. The picked sweeps are in colour, over the others. */
function sweepPlot(recording, sweeps, { rows, picked, stretch }) {
  const isPicked = ({ number }) => picked.includes(number) || !picked.length;
  const ordered = sweeps.toSorted((a, b) => isPicked(a) - isPicked(b));
  const stimuli = recording.columns.length > 1 ? stimuliIn(recording) : [];
  const rowFor = (index) => {
    const column = recording.columns[index];
    const { name, unit } = column;
    const lines = ordered.map((sweep) => {
      const colour = style(picked.length ? picked.indexOf(sweep.number) : 0).color;
      const look = isPicked(sweep) ? { color: colour, width: picked.length ? 1.3 : 1 } : UNCHOSEN;
      const times = sweep.t.map((time) => time * stretch);
      const shape = name === "command" ? "hv" : "linear";
      return line(times, sweep.columns[index]?.values ?? [], `sweep ${sweep.number}`, { ...look, shape });
    });
    const isSmall = stimuli.length === 1 && stimuli[0] === column;
    return { title: isSmall && unit ? unit : withUnit(name, unit), share: isSmall ? 1 : 2.6, lines };
  };
  const across = recording.hasTimes || stretch !== 1 ? withUnit("t", recording.timeUnit && "ms") : "row";
  return inRows(rows.map(rowFor), across, { showlegend: false, hovermode: "closest", uirevision: stretch });
}
