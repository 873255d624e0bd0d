// A request as a shell command or a Python script. Neither holds the key: they read it from the environment.

import { byId } from "./dom.js";
import { pretty } from "./editor/json.js";
import { kindOf } from "./editor/paths.js";
import { currentKey } from "./key.js";

const KEY_VARIABLE = "FRACABLE_API_KEY";
const PYTHON_WORDS = new Map([
  [true, "True"],
  [false, "False"],
  [null, "None"],
]);
const CONFIRMATION_MS = 1500;

const routeFor = (body) => new URL(kindOf(body), document.baseURI).href;

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** The shell expands nothing in a quoted here-document, and no line of JSON can be its end mark. */
export function asCurl(body) {
  const key = currentKey() ? `  -H "Authorization: Bearer $${KEY_VARIABLE}" \\\n` : "";
  return `curl -sS ${shellQuoted(routeFor(body))} \\
${key}  -H 'Content-Type: application/json' -H 'Prefer: wait=60' \\
  --data-binary @- <<'JSON'
${pretty(body)}
JSON
`;
}

export function asPython(body) {
  const keyed = currentKey() !== null;
  const key = keyed ? `headers["Authorization"] = "Bearer " + os.environ["${KEY_VARIABLE}"]\n` : "";
  return `import json
${keyed ? "import os\n" : ""}from urllib.error import HTTPError
from urllib.request import Request, urlopen

body = ${pretty(body, (value) => PYTHON_WORDS.get(value) ?? JSON.stringify(value))}

headers = {"Content-Type": "application/json", "Prefer": "wait=30"}
${key}

def call(url, data=None):
    try:
        with urlopen(Request(url, data, headers)) as reply:
            return json.load(reply)
    except HTTPError as refusal:
        raise RuntimeError(refusal.read().decode()) from None


job = call(${JSON.stringify(routeFor(body))}, json.dumps(body).encode())
while job["status"] in ("queued", "running"):
    job = call(job["links"]["self"])
if job["status"] != "succeeded":
    raise RuntimeError(job["error"] or job["status"])

result = call(job["links"]["result"])
print(json.dumps(job["summary"], indent=2))
`;
}

/** Browsers give a page the clipboard only over HTTPS or on loopback. Elsewhere the text is shown, selected. */
export async function copy(text, button) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    byId("snippet").value = text;
    byId("snippet-dialog").showModal();
    return byId("snippet").select();
  }
  button.dataset.label ??= button.textContent;
  button.style.minWidth = `${button.offsetWidth}px`;
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = button.dataset.label), CONFIRMATION_MS);
}
