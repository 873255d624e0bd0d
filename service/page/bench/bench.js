// The bench: the cell and the recording that the request uses, and the place to drop new ones.

import { byId, fill, hint, notice } from "../dom.js";
import * as draft from "../draft.js";
import * as editor from "../editor/editor.js";
import { parseStrictly } from "../editor/json.js";
import { isObject, problemOf } from "../editor/paths.js";
import { discardCharts } from "../results/chart.js";
import { upload } from "../uploads.js";
import { cellKey, cellPanel } from "./cell.js";
import { kindOfFile, onFilesDropped } from "./files.js";
import { recordingPanel } from "./recording.js";
import { cellProblem, moveOntoCell, recordingsIn } from "./requests.js";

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
/** The recordings that were opened here, by their keys, whether the request uses them or not. */
const opened = new Map();
let known = new Set();
let chosen;

function refresh(body = latest) {
  latest = body;
  const morphology = problemOf(body).at("morphology").value;
  const used = recordingsIn(body);
  const sources = new Map([...opened, ...used]);
  const keys = [cellKey(morphology), ...sources.keys()].filter(Boolean);
  const added = keys.filter((key) => !known.has(key));
  known = new Set(keys);
  chosen = added.find((key) => sources.has(key)) ?? (sources.has(chosen) ? chosen : [...sources.keys()][0]);
  cell.show(cellKey(morphology), () => cellPanel(morphology));
  const choose = (key) => {
    chosen = key;
    refresh();
  };
  const close = () => opened.delete(chosen) && refresh();
  recording.show(chosen && JSON.stringify([chosen, ...sources.keys()]), () =>
    recordingPanel(chosen, sources, { choose, close }),
  );
  byId("bench-toggle").hidden = !keys.length;
  setOpen(added.length > 0 || (keys.length > 0 && !byId("bench-panels").hidden));
}

function setOpen(open) {
  byId("bench-panels").hidden = !open;
  byId("bench-toggle").ariaExpanded = String(open);
  const shown = [cell.key && "the cell", recording.key && "the recording"].filter(Boolean).join(" and ");
  byId("bench-toggle").textContent = `${open ? "Hide" : "Show"} ${shown}`;
}

export const fold = () => setOpen(false);

export const unfold = () => setOpen(known.size > 0);

/** Adds a probe at a spot of a solved tree. Gives its mark, or nothing if the editor now holds another cell. */
export const addProbe = (tree, spot) => cell.panel?.addProbe(tree, spot);

const OPENERS = {
  async cell(file) {
    const { id } = await upload("morphologies", file);
    const hasMembrane = problemOf(editor.current()).at("membrane").given;
    if (draft.isUneditedExample() || !hasMembrane)
      return draft.replace({ body: cellProblem(id), isNew: true });
    editor.change((body) => moveOntoCell(body, id));
    draft.restart();
  },
  async recording(file) {
    const { id } = await upload("waveforms", file);
    opened.set(id, { waveform: id });
    refresh();
  },
  async request(file) {
    const body = parseStrictly(await file.text());
    if (!isObject(body)) throw new Error("a request should be an object, in braces");
    await draft.replace({ body });
  },
};

/** Without `kind`, each file's content tells what it is. */
async function open(files, kind) {
  const errors = [];
  byId("bench").ariaBusy = "true";
  for (const file of files) {
    fill(byId("bench-errors"), errors, hint(`Reading ${file.name}…`));
    try {
      await OPENERS[kind ?? (await kindOfFile(file))](file);
    } catch (error) {
      errors.push(notice("error", `${file.name}: ${error.message}`));
    }
  }
  byId("bench").ariaBusy = null;
  fill(byId("bench-errors"), errors);
  const { top } = byId("bench").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("bench").scrollIntoView();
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
