// The list of recent jobs.

import { getJson, hasEnded } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { jobName, kindName, moment, outcomeOf } from "./format.js";
import { jobInAddress, linkTo } from "./address.js";

const BATCH = 8;
const MOST = 200;
const REFRESH_MS = 3000;

let wanted = BATCH;
let latest = 0;
let timer;

export async function refreshRecent() {
  clearTimeout(timer);
  const turn = ++latest;
  try {
    const { jobs, next } = await getJson(`jobs?limit=${wanted}`);
    if (turn !== latest) return;
    draw(jobs);
    byId("recent-note").textContent = jobs.length ? "" : "None yet.";
    byId("older").hidden = !next || wanted >= MOST;
    if (!jobs.every(hasEnded)) timer = setTimeout(refreshRecent, REFRESH_MS);
  } catch (error) {
    byId("recent-note").textContent = error.message;
  }
}

function draw(jobs) {
  const list = byId("recent");
  const focused = list.querySelector(":focus")?.href;
  fill(list, jobs.map(entry));
  [...list.querySelectorAll("a")].find((link) => link.href === focused)?.focus({ preventScroll: true });
}

function entry(job) {
  const [outcome, look] = outcomeOf(job);
  const link = element(
    "a",
    { href: linkTo(job.id), "aria-current": job.id === jobInAddress() && "true" },
    element("span", { class: "name", title: jobName(job) }, jobName(job)),
    element("span", { class: "hint" }, `${kindName(job)} · ${moment(job.created_at)}`),
    element("span", { class: look }, outcome),
  );
  return element("li", {}, link);
}

byId("older").addEventListener("click", () => {
  wanted = Math.min(2 * wanted, MOST);
  refreshRecent();
});
