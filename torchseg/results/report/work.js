// The entries, and what the user has done to them, which the browser keeps over a reload.
"use strict";

const entries = new Map();
let examples, examplesIn, rejectedIn, trainedGlosses, unnamedGlosses, trainedNames, work, words, stored = true;

// `names` and `glosses` are keyed by cluster, and hold only what the user changed since training.
// `wrong` and `played` are keyed by token.
const noWork = () => ({ names: {}, glosses: {}, wrong: {}, played: {}, unsaved: false, at: null });
const storageKey = () => `torchseg ${report.digest}`;

const nameOf = (entry) => work.names[entry.id] ?? entry.name;
const namesakesOf = (entry) => words.get(nameOf(entry)) ?? [entry];
const senses = (glosses) => [...new Set(glosses.filter(Boolean).flatMap((gloss) => gloss.split("; ")))].join("; ");
const labelOf = (id) => (entries.has(id) && nameOf(entries.get(id))) || id;
const exampleName = (example) => (entries.has(example.cluster) ? nameOf(entries.get(example.cluster)) : example.name);
const overlap = (one, other) => Math.min(one.end, other.end) - Math.max(one.start, other.start);
const sameToken = (one, other) => 2 * overlap(one, other) > Math.max(one.end - one.start, other.end - other.start);
const cleaned = (name) => name.replace(/[\p{Cc}\u2028\u2029\ufeff\ufffe\uffff]/gu, " ").trim().normalize("NFC");

// What to write for a token of any cluster, listed or not, and whether that is a name, a guess or a number.
function wordOf(id) {
  const entry = entries.get(id);
  const [name, spelling] = entry ? [nameOf(entry), entry.suggested.spelling] : ["", report.spellings[id]];
  return { text: name || spelling || String(id), kind: name ? "named" : spelling ? "guessed" : "numbered" };
}

function grouped(items, key) {
  const groups = new Map();
  for (const item of items) (groups.get(key(item)) ?? groups.set(key(item), []).get(key(item))).push(item);
  return groups;
}

// An entry keeps its gloss when it is renamed. It also takes the gloss of a name that only examples have.
function ownGloss(entry) {
  const ofExamples = !trainedNames.has(nameOf(entry)) && trainedGlosses.get(nameOf(entry));
  return work.glosses[entry.id] ?? senses([entry.gloss, ofExamples]);
}

// Entries with one name are one word, which has all their senses.
const glossOf = (entry) => senses(namesakesOf(entry).map(ownGloss));

// The training examples that give this token its entry's current name or, with `wrong`, that reject that name.
function examplesOf(token, wrong) {
  const name = nameOf(token.entry);
  const own = (name && (wrong ? rejectedIn : examplesIn).get(token.utterance)) || [];
  return own.filter((example) => example.wrong === wrong && sameToken(example, token) && exampleName(example) === name);
}

const isWrong = (token) => work.wrong[token.key] ?? examplesOf(token, true).length > 0;
const bestToken = (entry) => entry.all.find((token) => !isWrong(token)) ?? entry.all[0];

function beginWork() {
  trainedGlosses = new Map(report.glosses);
  trainedNames = new Set(report.clusters.map(({ name }) => name));
  unnamedGlosses = grouped(report.unnamed.map(([utterance, start, end, gloss, cluster]) => ({ utterance, start, end, gloss, cluster })), ({ cluster }) => cluster);
  for (const entry of report.clusters) {
    const shown = entry.typical.length + entry.borderline.length;
    entry.all = [...entry.typical, ...entry.borderline, ...entry.others].map(([recording, start, end, sentence], index) => {
      const utterance = report.pieces[recording][0];
      // The digest covers only the tokens in the entry's row, so the others are known by their place.
      const key = `${entry.id}/${index < shown ? index : `${utterance}/${start}`}`;
      return { utterance, recording, start, end, sentence, entry, key, typical: index < entry.typical.length };
    });
    entry.shown = entry.all.slice(0, shown);
    entry.gloss = senses([trainedGlosses.get(entry.name), ...(unnamedGlosses.get(entry.id) ?? []).map(({ gloss }) => gloss)]);
    entry.suggested.glosses = entry.suggested.gloss.split("; ").filter(Boolean);
    entries.set(entry.id, entry);
  }
  examples = report.examples.map(([utterance, start, end, name, wrong, cluster]) => ({ utterance, start, end, name, wrong, cluster }));
  examplesIn = grouped(examples, ({ utterance }) => utterance);
  rejectedIn = grouped(examples.filter(({ wrong }) => wrong), ({ utterance }) => utterance);
  recall();
  keep();
  view.entry = entries.get(work.at);
  addEventListener("storage", ({ key }) => key === storageKey() && (recall(), paint())); // from another tab
  addEventListener("beforeunload", (event) => {
    document.activeElement?.onchange?.(); // a name or a gloss that is still being typed
    if (work.unsaved && !stored) event.preventDefault();
  });
}

function recall() {
  try {
    adopt({ ...noWork(), ...JSON.parse(localStorage.getItem(storageKey())) });
  } catch {
    adopt(noWork());
  }
}

function adopt(other) {
  work = other;
  words = grouped(report.clusters.filter(nameOf), nameOf);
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
  if (matters) tell("");
  keep();
  paint();
}

function rename(entry, name) {
  if (name === nameOf(entry)) return;
  if (name === entry.name) delete work.names[entry.id];
  else work.names[entry.id] = name;
  adopt(work);
  changed(entry);
}

function regloss(entry, gloss) {
  if (gloss === glossOf(entry)) return;
  for (const { id } of namesakesOf(entry)) work.glosses[id] = gloss;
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
