// The bearer key: kept for this tab, and asked for when the service wants one.

import { answerTo, byId } from "./dom.js";

const STORED_AS = `fracable key ${location.pathname}`;

let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED_AS);

/** Resolves to whether a key was given. Requests that are refused together share one dialog. */
export function askForKey({ refused }) {
  asking ??= ask(refused).finally(() => (asking = null));
  return asking;
}

async function ask(refused) {
  byId("change-key").hidden = false;
  byId("key-refused").hidden = !refused;
  const given = (await answerTo(byId("key-dialog"))) === "use";
  if (given) sessionStorage.setItem(STORED_AS, byId("key").value.trim());
  byId("key").value = "";
  return given;
}
