// The bench: the cell and the recording that the request uses, and the place to drop new ones.

import { byId, fill, hint, notice } from "../dom.js";
import * as draft from "../draft.js";
import * as editor from "../editor/editor.js";
import { parseStrictly } from "../editor/json.js";
import { isObject, kindOf } from "../editor/paths.js";
import { discardCharts } from "../results/chart.js";
import { fileName, upload } from "../uploads.js";
import { cellKey, cellPanel, centreOf } from "./cell.js";
import { kindOfFile, onFilesDropped } from "./files.js";
import { recordingPanel } from "./recording.js";
import {
  anatomyOf,
  cellDraft,
  cellsRequest,
  morphologyIn,
  recordingsIn,
  withoutAnatomy,
} from "./requests.js";

/** Shows one panel at a time, and makes a new one only when `key` changes. A panel is {node, update(body)}. */
class Slot {
  constructor(id) {
    this.node = byId(id);
  }

  async show(key, make) {
    try {
      if (key === this.key) await this.panel?.update(latest);
      else await this.#replace(key, make);
    } catch (error) {
      if (key !== this.key) return;
      // A request that is half typed may not be drawable yet, so its next change gets a new try.
      if (this.panel) this.key = undefined;
      fill(this.node, notice("error", error.message));
      this.node.ariaBusy = null;
    }
  }

  async #replace(key, make) {
    [this.key, this.panel] = [key, null];
    discardCharts(this.node);
    fill(this.node, key && hint("Loading…"));
    [this.node.hidden, this.node.ariaBusy] = [!key, key ? "true" : null];
    const panel = key && (await make());
    if (!panel || key !== this.key) return;
    fill(this.node, panel.node);
    await (this.panel = panel).update(latest);
    if (key === this.key) this.node.ariaBusy = null;
  }
}

const [cell, recording] = [new Slot("cell"), new Slot("recording")];

let latest = {};
/** The recordings that the user chose not to characterize yet, each with the `drop` that brought it. */
const opened = new Map();
/** The draft of the problem that the last recordings displaced, in case one of them is meant as its stimulus. */
let setAside;
let known = new Set();
let chosen;

function refresh(body = latest) {
  latest = body;
  const sources = new Map([...opened, ...recordingsIn(body)]);
  chosen =
    [...sources.keys()].find((key) => !known.has(key)) ??
    (sources.has(chosen) ? chosen : [...sources.keys()][0]);
  const morphology = morphologyIn(body, chosen);
  const keys = [cellKey(morphology.value), ...sources.keys()].filter(Boolean);
  const isNew = keys.some((key) => !known.has(key));
  known = new Set(keys);
  cell.show(cellKey(morphology.value) && `${morphology.name} ${keys[0]}`, () => cellPanel(morphology));
  const choose = (key) => {
    chosen = key;
    refresh();
  };
  const run = () => characterize(...(opened.get(chosen)?.drop ?? [[chosen]])).catch(editor.showError);
  const close = () => opened.delete(chosen) && refresh();
  recording.show(chosen && JSON.stringify([chosen, ...sources.keys()]), () =>
    recordingPanel(chosen, sources, { choose, close, characterize: run, setAside: () => setAside }),
  );
  byId("bench-toggle").hidden = !keys.length;
  setOpen(isNew || (keys.length > 0 && !byId("bench-panels").hidden));
}

function setOpen(open) {
  byId("bench-panels").hidden = !open;
  byId("bench-toggle").ariaExpanded = String(open);
  const shown = [cell.key && "the cell", recording.key && "the recording"].filter(Boolean).join(" and ");
  byId("bench-toggle").textContent = `${open ? "Hide" : "Show"} ${shown}`;
}

export const fold = () => setOpen(false);

export function unfold() {
  setOpen(known.size > 0);
  if (known.size) bringIntoView();
}

function bringIntoView() {
  const { top } = byId("bench").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("bench").scrollIntoView();
}

/** Adds a probe at a spot of a solved tree. Gives its mark, or nothing if the editor now holds another cell. */
export const addProbe = (tree, spot) => cell.panel?.addProbe(tree, spot);

/** Runs `characterize` on recordings: with the morphologies that came with them, or else the user's open cell. */
async function characterize(waveforms, files = []) {
  const before = draft.state();
  const isOnOpenCell =
    !files.length && draft.isOwnCell() && kindOf(before.body) === "solve" && before.body.morphology?.file;
  const anatomies = isOnOpenCell ? [anatomyOf(before.body)] : files.map((file) => ({ morphology: { file } }));
  const [body, title] = [cellsRequest(waveforms, anatomies), draft.title(before.body)];
  if (!(await draft.replace({ body }, isOnOpenCell ? withoutAnatomy : undefined))) {
    for (const waveform of waveforms) opened.set(waveform, { waveform, drop: [waveforms, files] });
    return refresh();
  }
  if (kindOf(before.body) !== "characterize")
    setAside = kindOf(before.body) === "fit" ? undefined : { ...before, typed: undefined, title };
  opened.clear();
  refresh();
  byId("editor").requestSubmit();
}

/** A morphology joins a lone cell's recordings, if they have none. Otherwise it starts a problem. */
async function openCell(file) {
  const { body, name: example } = draft.state();
  const isOwnTable = kindOf(body) === "characterize" && !example;
  const lacksOne = isOwnTable && body.cells.length === 1 && !body.cells[0]?.morphology;
  if (!lacksOne) return draft.replace(cellDraft(file, await centreOf(file)));
  editor.change((request) => (request.cells[0].morphology = { file }));
  byId("editor").requestSubmit();
}

const READERS = {
  cell: async (file) => (await upload("morphologies", file)).id,
  recording: async (file) => (await upload("waveforms", file)).id,
  async request(file) {
    const body = parseStrictly(await file.text());
    if (!isObject(body)) throw new Error("a request should be an object, in braces");
    return body;
  },
};

/** Puts to use what was read from the files of one drop. */
async function use({ cell: cells, recording: waveforms, request: requests }) {
  if (requests.length > 1 || (requests.length && cells.length + waveforms.length))
    throw new Error("Drop a request by itself: it names its own files.");
  if (requests.length) return draft.replace({ body: requests[0] });
  if (waveforms.length) return characterize([...new Set(waveforms)], [...new Set(cells)]);
  if (cells.length > 1)
    throw new Error(
      `A problem has one cell. Drop one of ${cells.map(fileName).join(", ")}, or each with its recordings.`,
    );
  if (cells.length) return openCell(cells[0]);
}

/** Without `kind`, each file's content tells what it is. */
async function open(files, kind) {
  const [errors, read] = [[], { cell: [], recording: [], request: [] }];
  let lostCell = false;
  byId("bench").ariaBusy = "true";
  for (const file of files) {
    fill(byId("bench-errors"), errors, hint(`Reading ${file.name}…`));
    let own = kind;
    try {
      own ??= await kindOfFile(file);
      read[own].push(await READERS[own](file));
    } catch (error) {
      const line = error.span
        ? `, in line ${(await file.text()).slice(0, error.span.start).split("\n").length}`
        : "";
      errors.push(notice("error", `${file.name}: ${error.message}${line}`));
      lostCell ||= own === "cell";
    }
  }
  fill(byId("bench-errors"), errors);
  try {
    if (lostCell && read.recording.length)
      throw new Error("Nothing was run, as the recordings would lack their cell.");
    await use(read);
  } catch (error) {
    byId("bench-errors").append(notice("error", error.message));
  }
  byId("bench").ariaBusy = null;
  bringIntoView();
}

for (const kind of ["cell", "recording"]) {
  const picker = byId(`${kind}-file`);
  byId(`open-${kind}`).addEventListener("click", () => picker.click());
  picker.addEventListener("change", () => {
    open([...picker.files], kind);
    picker.value = "";
  });
}
byId("bench-toggle").addEventListener("click", () => setOpen(byId("bench-panels").hidden));
onFilesDropped(open);
editor.watch(refresh);
