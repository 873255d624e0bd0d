// Links to a job's files.

import { jobPath, request } from "./api.js";
import { element } from "./dom.js";
import { currentKey } from "./key.js";

const FILES = [
  { text: "HDF5", route: "result.h5", suffix: "h5" },
  { text: "JSON", route: "result", suffix: "json" },
  { text: "CSV", route: "probes.csv", suffix: "csv" },
  { text: "PNG", route: "plot.png", suffix: "png" },
  { text: "SVG", route: "plot.svg", suffix: "svg" },
  { text: "PDF", route: "plot.pdf", suffix: "pdf" },
];
const TIME_TO_SAVE_MS = 60_000;

export function downloadLinks(job, onError) {
  const links = FILES.map(({ text, route, suffix }) => {
    const onclick = (event) => {
      if (!currentKey()) return;
      event.preventDefault();
      saveWithKey(link).catch(onError);
    };
    const link = element(
      "a",
      { class: "button", href: jobPath(job.id, route), download: `${job.id}.${suffix}`, onclick },
      text,
    );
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
