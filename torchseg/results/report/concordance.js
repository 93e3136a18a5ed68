// The panel below the table: every token of the chosen entry, in its sentence and with its translation.
"use strict";

const LINES = 20;
const concordance = { panel: undefined, entry: undefined, first: 0, lines: [] };
const currentLine = () => concordance.lines[view.token - concordance.first];

async function sentenceOf({ recording, sentence }) {
  const { rows, translations } = await load(`sentences/${Math.floor(sentence / report.sentences_per_file)}`);
  const [start, end, text, translation, spoken] = rows[sentence % report.sentences_per_file];
  return { recording, start, end, text, translation: translations[translation], spoken };
}

async function hearSentence(entry, index) {
  select(entry, index);
  const { listen } = currentLine();
  const request = ++requests;
  const sentence = await sentenceOf(entry.all[index]);
  if (request === requests) await playSpeech(listen, sentence);
}

// The transcript, with the token's word marked if an example says which word that is.
function transcript(token, { start, text }) {
  const aligned = examplesIn.get(token.utterance)?.filter((own) => !own.wrong && own.end > start && own.start < token.end) ?? [];
  const example = aligned.find((own) => sameToken(own, token));
  if (!example) return [text];
  const isSame = (word) => folded(word) === folded(example.name);
  const parts = text.split(/([\p{L}\p{M}\p{N}]+(?:['’=:-][\p{L}\p{M}\p{N}]+)*)/u);
  const earlier = aligned.filter((own) => own.start < example.start && isSame(own.name)).length;
  const at = [...parts.keys()].filter((index) => isSame(parts[index]))[earlier];
  return parts.map((part, index) => (index === at ? element("mark", {}, part) : part));
}

// One of the run's words. A click on it leads to its entry.
function wordButton(token, [start, end, id]) {
  const index = () => entries.get(id).all.findIndex((own) => own.utterance === token.utterance && own.start === start);
  const button = element("button", entries.has(id)
    ? { title: `Go to entry ${id}`, tabIndex: -1, onclick: () => jump(entries.get(id), Math.max(index(), 0)) }
    : { title: `Entry ${id} is only in lexicon.tsv`, tabIndex: -1, onclick: () => playSpeech(button, { ...token, start, end }) });
  const refresh = () => {
    const { text, kind } = wordOf(id);
    setText(button, text);
    button.className = `word ${kind}${start === token.start ? " own" : ""}`;
  };
  refresh();
  return { button, refresh };
}

function concordanceLine(entry, index) {
  const token = entry.all[index];
  const [text, translation] = ["text", "translation"].map((className) => element("span", { className, dir: "auto" }));
  const button = tokenButton(entry, index);
  const listen = element("button", { className: "sentence", title: "Listen to the sentence", onclick: () => hearSentence(entry, index) }, "Sentence");
  const where = element("small", { className: "place", title: place(token) }, `${heard(token.utterance)}, ${token.start.toFixed(1)} s`);
  const onclick = ({ target }) => target.closest("button") || !getSelection().isCollapsed || select(entry, index);
  const line = { token, button, listen, spoken: [], item: element("li", { onclick }, button, listen, text, translation, where) };
  sentenceOf(token).then((sentence) => {
    line.spoken = sentence.text ? [] : sentence.spoken.map((word) => wordButton(token, word));
    text.append(...(sentence.text ? transcript(token, sentence) : line.spoken.flatMap((word) => [word.button, " "])));
    text.title = sentence.text ? "Your transcript" : "The run's words";
    translation.append(sentence.translation && `‘${sentence.translation}’`);
    revealLine();
  });
  return line;
}

function paintConcordance() {
  const [panel, { entry }, first] = [byId("concordance"), view, view.token - (view.token % LINES)];
  if (panel !== concordance.panel || entry !== concordance.entry || first !== concordance.first) {
    const lines = entry?.all.slice(first, first + LINES).map((_, index) => concordanceLine(entry, first + index)) ?? [];
    Object.assign(concordance, { panel, entry, first, lines });
    if (!entry) return panel.replaceChildren();
    const pages = pager(first / LINES, entry.all.length, LINES, (to) => select(entry, to * LINES));
    const silent = entry.tokens - entry.all.length;
    pages.prepend(element("h2", {}, `Tokens of entry ${entry.id}`, element("small", {}, silent ? ` (the report has no room for ${count(silent)} more)` : "")));
    panel.replaceChildren(pages, element("ol", {}, ...lines.map(({ item }) => item)));
  }
  for (const line of concordance.lines) {
    line.item.classList.toggle("here", line === currentLine());
    paintToken(line.button, line.token);
    line.spoken.forEach((word) => word.refresh());
  }
}

// Scrolls only the panel, and not the page behind it.
function revealLine() {
  const item = currentLine()?.item;
  const lines = item?.parentNode;
  if (lines) lines.scrollTop = Math.min(Math.max(lines.scrollTop, item.offsetTop + item.offsetHeight - lines.clientHeight), item.offsetTop);
}
