// Files on the service: sending them, and what is known of each. The service does not keep their names.

import { getJson, post } from "./api.js";
import { recall, remember } from "./memory.js";

/** What this tab has learnt of each file, by its id: {name, rows, sweeps, duration, columns}. */
const known = new Map();

export function knownUpload(id) {
  if (!known.has(id)) known.set(id, recall("files", id));
  return known.get(id);
}

function note(id, facts) {
  known.set(id, { ...knownUpload(id), ...facts });
  remember("files", id, known.get(id));
}

function noted(description) {
  const { id, rows, sweeps, duration, columns } = description;
  note(id, { rows, sweeps, duration, columns: columns?.map(({ name, unit }) => ({ name, unit })) });
  return description;
}

export const nameFile = (id, name) => note(id, { name });

export const fileName = (id) => knownUpload(id)?.name ?? `upload ${String(id).slice(0, 8)}`;

/** `route` is "waveforms" or "morphologies". */
export async function upload(route, file) {
  const description = await post(route, file, { "Content-Type": "application/octet-stream" });
  nameFile(description.id, file.name);
  return noted(description);
}

export const describeUpload = async (route, id, query = "") =>
  noted(await getJson(`${route}/${encodeURIComponent(id)}${query}`));
