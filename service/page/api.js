// Calls to the service. Every path is relative, so the page works behind any path prefix.

import { askForKey, currentKey } from "./key.js";

const RETRY_MS = 2000;

/** A refusal. `faults` are its bad fields, each {path, loc, message}. Status 0 means no answer. */
export class ApiError extends Error {
  constructor(message, status, faults = []) {
    super(message);
    this.status = status;
    this.faults = faults;
  }
}

export async function request(path, options = {}) {
  for (;;) {
    const key = currentKey();
    const response = await send(path, options, key);
    if (response.ok) return response;
    const retry =
      response.status === 401 && (key !== currentKey() || (await askForKey({ refused: key !== null })));
    if (retry) continue;
    const problem = await response.json().catch(() => ({}));
    throw new ApiError(
      problem.detail ?? `The service answered ${response.status}.`,
      response.status,
      problem.errors,
    );
  }
}

async function send(path, options, key) {
  const headers = key ? { ...options.headers, Authorization: `Bearer ${key}` } : options.headers;
  try {
    return await fetch(path, { ...options, headers });
  } catch (error) {
    options.signal?.throwIfAborted();
    throw new ApiError("The service does not answer. Is it running?", 0);
  }
}

export const getJson = async (path, signal) => (await request(path, { signal })).json();

export const post = async (path, body, headers) =>
  (await request(path, { method: "POST", body, headers })).json();

export const jobPath = (id, part = "") => `jobs/${encodeURIComponent(id)}${part && "/"}${part}`;

export const hasEnded = (job) => !["queued", "running"].includes(job.status);

/** Reports every change of a job, and resolves to its last state. Outlasts a restart of the service. */
export async function followJob(id, { signal, onChange, onOutage }) {
  for (;;) {
    try {
      let job = await getJson(jobPath(id), signal);
      onChange(job);
      if (hasEnded(job)) return job;
      for await (job of serverEvents(await request(jobPath(id, "events"), { signal }))) {
        if (job.id !== id) break;
        onChange(job);
        if (hasEnded(job)) return job;
      }
    } catch (error) {
      signal.throwIfAborted();
      if (error.status >= 400 && error.status < 500) throw error;
      onOutage(error);
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

// EventSource cannot send a key, so the stream is read here.
async function* serverEvents(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
  }
}
