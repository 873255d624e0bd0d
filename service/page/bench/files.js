// Files that are dropped anywhere on the page, and telling what each one is.

import { byId } from "../dom.js";

const BYTES_TO_JUDGE_BY = 1 << 18;
const NEUROLUCIDA = /^\s*\(\s*\(?\s*"?(CellBody|Dendrite|Apical|Axon|Soma|Color|ImageCoords|Sections)\b/m;
const SWC_ROOT = /^\s*[01][ \t,]+\d+([ \t,]+[-+.\deE]+){4}[ \t,]+-1\s*\n\s*[12][ \t,]/m;

/**
 * "cell", "recording" or "request". The name alone cannot tell: both Neurolucida and PatchMaster write
 * .asc, and an NWB recording is HDF5 too. The service says how to convert a cell in hoc or NeuroML.
 */
export async function kindOfFile(file) {
  if (/\.(swc|hoc|nml)$/i.test(file.name)) return "cell";
  if (/\.json$/i.test(file.name)) return "request";
  const start = await file.slice(0, BYTES_TO_JUDGE_BY).text();
  if (start.startsWith("HDF", 1))
    return start.includes("structure") && !start.includes("neurodata_type") ? "cell" : "recording";
  return NEUROLUCIDA.test(start) || SWC_ROOT.test(start) ? "cell" : "recording";
}

export function onFilesDropped(open) {
  const veil = byId("drop-veil");
  const forFiles = (type, act) =>
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      act(event);
    });
  let entered = null;
  forFiles("dragenter", ({ target }) => ([entered, veil.hidden] = [target, false]));
  forFiles("dragover", () => (veil.hidden = false));
  forFiles("dragleave", ({ target }) => (veil.hidden = target === entered));
  forFiles("drop", ({ dataTransfer }) => {
    veil.hidden = true;
    open([...dataTransfer.files]);
  });
}
