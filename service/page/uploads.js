// Files on the service: sending them, and what is known of each. The service does not keep their names.

import { getJson, post } from "./api.js";
import { recall, remember } from "./memory.js";

const descriptions = new Map();

/** `route` is "waveforms" or "morphologies". */
export async function upload(route, file) {
  const description = await post(route, file, { "Content-Type": "application/octet-stream" });
  descriptions.set(description.id, description);
  nameFile(description.id, file.name);
  return description;
}

export const nameFile = (id, name) => remember("file names", id, name);

export const fileName = (id) => recall("file names", id) ?? `upload ${String(id).slice(0, 8)}`;

/** The service's description of a file, if it has been fetched. */
export const knownUpload = (id) => descriptions.get(id);

export async function describeUpload(route, id, query = "") {
  descriptions.set(id, await getJson(`${route}/${encodeURIComponent(id)}${query}`));
  return descriptions.get(id);
}
