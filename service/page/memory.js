// What this tab keeps because the service does not: the names of files, and requests as they stood in
// the editor.

const MOST_ENTRIES = 2000;
const MOST_LETTERS = 1_000_000;

const storedAs = (topic) => `fracable ${topic} ${location.pathname}`;

function entriesOf(topic) {
  try {
    return JSON.parse(sessionStorage.getItem(storedAs(topic))) ?? [];
  } catch {
    return [];
  }
}

export const recall = (topic, key) => entriesOf(topic).find(([known]) => known === key)?.[1];

/** The oldest entries give way to the new one. */
export function remember(topic, key, value) {
  let lettersLeft = MOST_LETTERS;
  if (JSON.stringify(value).length > lettersLeft) return;
  const entries = [[key, value], ...entriesOf(topic).filter(([known]) => known !== key)]
    .slice(0, MOST_ENTRIES)
    .filter((entry) => (lettersLeft -= JSON.stringify(entry).length) > 0);
  try {
    sessionStorage.setItem(storedAs(topic), JSON.stringify(entries));
  } catch {
    // Storage is full or switched off, and the page works without it.
  }
}
