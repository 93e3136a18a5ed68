// The entries, and what the user has done to them, which the browser keeps over a reload.
"use strict";

const entries = new Map();
let examples, examplesIn, work, stored = true;

// `names` is keyed by cluster, and holds only the names that differ from training's.
// `wrong` and `played` are keyed by token.
const noWork = () => ({ names: {}, wrong: {}, played: {}, unsaved: false, at: null });
const storageKey = () => `torchseg ${report.digest}`;

const nameOf = (entry) => work.names[entry.id] ?? entry.name;
const labelOf = (id) => (entries.has(id) && nameOf(entries.get(id))) || id;
const exampleName = (example) => (entries.has(example.cluster) ? nameOf(entries.get(example.cluster)) : example.name);
const overlap = (one, other) => Math.min(one.end, other.end) - Math.max(one.start, other.start);
const sameToken = (one, other) => 2 * overlap(one, other) > Math.max(one.end - one.start, other.end - other.start);
const cleaned = (name) => name.replace(/[\p{Cc}\u2028\u2029\ufeff\ufffe\uffff]/gu, " ").trim().normalize("NFC");

function grouped(items, key) {
  const groups = new Map();
  for (const item of items) (groups.get(key(item)) ?? groups.set(key(item), []).get(key(item))).push(item);
  return groups;
}

// The training examples that give this token its entry's current name or, with `wrong`, that reject that name.
function examplesOf(token, wrong) {
  const name = nameOf(token.entry);
  const own = (name && examplesIn.get(token.utterance)) || [];
  return own.filter((example) => example.wrong === wrong && sameToken(example, token) && exampleName(example) === name);
}

const isWrong = (token) => work.wrong[token.key] ?? examplesOf(token, true).length > 0;

function beginWork() {
  for (const entry of report.clusters) {
    entry.shown = [...entry.typical, ...entry.borderline].map(([utterance, start, end, file, piece, origin], index) => (
      { utterance, start, end, file, piece, origin, entry, key: `${entry.id}/${index}`, typical: index < entry.typical.length }));
    entries.set(entry.id, entry);
  }
  examples = report.examples.map(([utterance, start, end, name, wrong, cluster]) => ({ utterance, start, end, name, wrong, cluster }));
  examplesIn = grouped(examples, ({ utterance }) => utterance);
  recall();
  keep();
  view.entry = entries.get(work.at);
  addEventListener("storage", ({ key }) => key === storageKey() && (recall(), paint())); // from another tab
  addEventListener("beforeunload", (event) => {
    document.activeElement?.onchange?.(); // a name that is still being typed
    if (work.unsaved && !stored) event.preventDefault();
  });
}

function recall() {
  try {
    work = { ...noWork(), ...JSON.parse(localStorage.getItem(storageKey())) };
  } catch {
    work = noWork();
  }
}

function keep() {
  try {
    localStorage.setItem(storageKey(), JSON.stringify(work));
    stored = true;
  } catch {
    stored = false;
  }
}

function changed(entry, matters = true) {
  Object.assign(work, { unsaved: work.unsaved || matters, at: entry.id });
  keep();
  paint();
}

function rename(entry, name) {
  if (name === nameOf(entry)) return;
  if (name === entry.name) delete work.names[entry.id];
  else work.names[entry.id] = name;
  changed(entry);
}

function toggleWrong(token) {
  work.wrong[token.key] = !isWrong(token);
  changed(token.entry);
}

function markPlayed(token) {
  if (work.played[token.key]) return;
  const wasIncluded = isIncluded(token);
  work.played[token.key] = true;
  changed(token.entry, isIncluded(token) !== wasIncluded);
}

// Whether the token is saved as an example: the user played it, or it is typical of an entry that the user named. A
// name that came from training says nothing new about the entry's other tokens.
function isIncluded(token) {
  const isRenamed = token.entry.id in work.names;
  return Boolean(nameOf(token.entry) && !isWrong(token) && (work.played[token.key] || (token.typical && isRenamed)));
}
