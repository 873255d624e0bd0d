// Links to a job's files.

import { jobPath, request } from "./api.js";
import { element } from "./dom.js";
import { jobName } from "./format.js";
import { currentKey } from "./key.js";

const FILES = [
  { text: "HDF5", route: "result.h5", suffix: "h5" },
  { text: "JSON", route: "result", suffix: "json" },
  { text: "CSV", route: "probes.csv", suffix: "csv" },
  { text: "Constants", route: "parameters.csv", suffix: "csv", kind: "fit" },
  { text: "PNG", route: "plot.png", suffix: "png" },
  { text: "SVG", route: "plot.svg", suffix: "svg" },
  { text: "PDF", route: "plot.pdf", suffix: "pdf" },
];
const TIME_TO_SAVE_MS = 60_000;
const LONGEST_STEM = 60;

/** The job's name in the letters that every file system takes. */
function stemOf(job) {
  const words = jobName(job)
    .replaceAll("α", "alpha")
    .match(/[\p{L}\p{N}]+(?:[._-][\p{L}\p{N}]+)*/gu) ?? [job.id];
  return [...words.join("_")].slice(0, LONGEST_STEM).join("");
}

export function downloadLinks(job, onError) {
  const links = FILES.filter(({ kind = job.kind }) => kind === job.kind).map(({ text, route, suffix }) => {
    const onclick = (event) => {
      if (!currentKey()) return;
      event.preventDefault();
      saveWithKey(link).catch(onError);
    };
    // A browser prefers the service's name for a file to the link's, and only the JSON comes without one.
    const query = suffix === "json" ? "" : `?${new URLSearchParams({ name: stemOf(job) })}`;
    const [href, download] = [jobPath(job.id, route) + query, `${stemOf(job)}.${suffix}`];
    const link = element("a", { class: "button", href, download, onclick }, text);
    return link;
  });
  return [element("span", { class: "hint" }, "Download"), links];
}

// A link cannot carry a key, so the file is fetched first.
async function saveWithKey(link) {
  link.ariaBusy = "true";
  try {
    const href = URL.createObjectURL(await (await request(link.href)).blob());
    element("a", { href, download: link.download }).click();
    setTimeout(() => URL.revokeObjectURL(href), TIME_TO_SAVE_MS);
  } finally {
    link.ariaBusy = null;
  }
}
