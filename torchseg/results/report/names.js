// Saving and opening names.tsv, which `torchseg.corpus.annotations.examples` reads.
"use strict";

const COLUMNS = ["utterance", "start", "end", "name", "wrong", "cluster", "gloss"];
const needsGuard = (text) => new RegExp(`^(?:'*[=+\\-@]|${report.not_text.replaceAll("\\d", "\\p{Nd}")})`, "iu").test(text);
const allTokens = () => report.clusters.flatMap((entry) => entry.all);

// Whether two tokens overlap so much that training might refuse them. The limit here is a little stricter.
const clash = (one, other) => overlap(one, other) > Math.min(0.9 * report.slight_overlap, (one.end - one.start) / 3, (other.end - other.start) / 3);

function tokenRows() {
  const tokens = allTokens();
  const row = (token, wrong) => ({ ...token, name: nameOf(token.entry), wrong, cluster: token.entry.id });
  const judged = new Set(tokens.filter(({ key }) => key in work.wrong).flatMap((token) => examplesOf(token, true)));
  const earlier = examples.filter((example) => !judged.has(example) && (exampleName(example) || !example.name))
    .map((example) => ({ ...example, name: exampleName(example) }));
  const wrong = [...earlier.filter((own) => own.wrong), ...tokens.filter(({ key }) => work.wrong[key]).map((token) => row(token, true))];
  const wrongIn = grouped(wrong, ({ utterance }) => utterance);
  const isDenied = (word) => wrongIn.get(word.utterance)?.some((own) => own.name === word.name && sameToken(own, word));
  const wordsIn = grouped(earlier.filter((own) => !own.wrong && !isDenied(own)), ({ utterance }) => utterance);
  for (const word of tokens.filter(isIncluded).map((token) => row(token, false))) {
    const others = wordsIn.get(word.utterance) ?? [];
    const rivals = others.filter((own) => clash(own, word));
    // An earlier example is replaced only by a token that the user has played and given another name.
    const corrects = work.played[word.key] && word.cluster in work.names && rivals.every(({ name }) => name !== word.name);
    if (!rivals.length || corrects) wordsIn.set(word.utterance, [...others.filter((own) => !rivals.includes(own)), word]);
  }
  return [...[...wordsIn.values()].flat(), ...wrong];
}

// A gloss goes into the rows of its name. If there are none, it gets a row of its own, with one of its entry's tokens.
function savedRows() {
  const glosses = new Map([...trainedGlosses, ...[...words].map(([name, [entry]]) => [name, glossOf(entry)])]);
  const rows = tokenRows().map((row) => ({ ...row, gloss: glosses.get(row.name) ?? "" }));
  const held = new Set(rows.map(({ name }) => name).filter(Boolean));
  const unnamed = report.clusters.filter((entry) => !held.has(nameOf(entry)) && glossOf(entry))
    .map((entry) => ({ ...bestToken(entry), gloss: glossOf(entry), cluster: entry.id }));
  const alone = [...unnamed, ...(unnamedGlosses.get(null) ?? [])].map((row) => ({ ...row, name: "", wrong: false }));
  return [...rows, ...alone].sort((a, b) => (a.cluster ?? 1e9) - (b.cluster ?? 1e9));
}

function saveNames() {
  document.activeElement?.onchange?.();
  const rows = savedRows();
  if (!rows.length) return tell("There is nothing to save yet. Name an entry first.");
  const quoted = (text) => (/["\t\n,;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const cell = (text) => quoted(needsGuard(text) ? `'${text}` : text);
  const lines = rows.map((row) => [cell(row.utterance), row.start.toFixed(3), row.end.toFixed(3), cell(row.name), row.wrong ? "yes" : "", row.cluster, cell(row.gloss)]);
  const text = [COLUMNS, ...lines].map((line) => `${line.join("\t")}\n`).join("");
  // Excel needs the byte-order mark to read UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/tab-separated-values" }));
  element("a", { href, download: "names.tsv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  work.unsaved = false;
  keep();
  paint();
  const held = new Set(rows.filter(({ name, wrong }) => name && !wrong).map(({ name }) => name));
  const lost = [...new Set(Object.values(work.names))].filter((name) => name && !held.has(name));
  const unnamed = rows.filter(({ name, gloss }) => gloss && !name).map(({ gloss }) => gloss);
  tell([
    `Saved ${counted(rows.length - unnamed.length, "token")} of ${counted(held.size, "word")}.`,
    lost.length && `No token is left for: ${lost.join(", ")}.`,
    unnamed.length && `These glosses are saved, but reach a dictionary only with a name: ${unnamed.slice(0, 8).join(", ")}${unnamed.length > 8 ? ", …" : "."}`,
  ].filter(Boolean).join(" "));
}

function parsedRows(text) {
  const unquoted = (cell) => (/^".*"$/s.test(cell) ? cell.slice(1, -1).replaceAll('""', '"') : cell);
  const unguarded = (cell) => (cell.startsWith("'") && needsGuard(cell) ? cell.slice(1) : cell);
  const [header, ...lines] = text.split(/\r?\n/).filter((line) => line.trim()).map((line) => line.split("\t").map(unquoted).map(unguarded));
  // Earlier releases saved no glosses.
  if (![COLUMNS, COLUMNS.slice(0, -1)].map(String).includes(String(header))) throw new Error("it is not a names.tsv as the report saves it");
  return lines.map(([utterance, start, end, name = "", wrong, cluster, gloss = ""]) => ({
    utterance, start: Number(start), end: Number(end), name: cleaned(name), wrong: Boolean(wrong), cluster: cluster ? Number(cluster) : null,
    gloss: header.includes("gloss") ? cleaned(gloss) : undefined,
  }));
}

// Rebuilds the user's work from the rows of a saved file. This is the inverse of `savedRows`.
function workOf(rows) {
  const found = noWork();
  const withExamples = new Set(examples.filter(({ wrong }) => !wrong).map(({ cluster }) => cluster));
  // A name from training counts as cleared unless a row below sets it.
  const names = new Map(report.clusters.filter(({ id }) => withExamples.has(id)).map(({ id }) => [id, ""]));
  for (const row of rows) {
    const isRow = (own) => own.utterance === row.utterance && Math.abs(own.start - row.start) + Math.abs(own.end - row.end) < 0.002;
    const [token, isGloss] = [entries.get(row.cluster)?.all.find(isRow), !row.name && !row.wrong];
    const given = isGloss ? unnamedGlosses.get(null) : examplesIn.get(row.utterance);
    const isExample = given?.some((own) => isRow(own) && own.cluster === row.cluster && Boolean(own.wrong) === row.wrong);
    if (!token && !isExample) throw new Error("it is from another run's report; train with it, or give it to export");
    if (isGloss) continue;
    if (!isExample) found[row.wrong ? "wrong" : "played"][token.key] = true;
    if (entries.has(row.cluster)) names.set(row.cluster, row.name);
  }
  found.names = Object.fromEntries([...names].filter(([id, name]) => name !== entries.get(id).name));
  if (rows.some(({ gloss }) => gloss !== undefined)) {
    const [byName, byCluster] = [grouped(rows, ({ name }) => name), grouped(rows.filter(({ name }) => !name), ({ cluster }) => cluster)];
    for (const entry of report.clusters) {
      const name = found.names[entry.id] ?? entry.name;
      const gloss = senses([...((name && byName.get(name)) || []), ...(byCluster.get(entry.id) ?? [])].map((row) => row.gloss));
      if (gloss !== entry.gloss || entry.id in found.names) found.glosses[entry.id] = gloss;
    }
  }
  return found;
}

async function openNames(file) {
  try {
    const rows = parsedRows(await file.text());
    const opened = workOf(rows);
    if (work.unsaved && !confirm(`Replace your unsaved work with ${file.name}?`)) return;
    adopt(opened);
    const denied = grouped(rows.filter(({ wrong }) => wrong), ({ utterance }) => utterance);
    // A mark from training that the file lacks was undone by the user.
    for (const token of allTokens().filter(isWrong)) {
      if (!denied.get(token.utterance)?.some((row) => sameToken(row, token))) work.wrong[token.key] = false;
    }
    keep();
    list(view.entry);
    tell(`Opened ${file.name}.`);
  } catch (error) {
    tell(`Cannot open ${file.name}: ${error.message}.`);
  }
}
