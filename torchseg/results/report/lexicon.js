// The table of entries. `list` builds one page of it; `paint` changes that in place, so that focus and clicks survive.
"use strict";

const PAGE = 50;
const view = { sort: "confidence", only: "all", text: "", order: [], page: 0, rows: new Map(), entry: undefined, token: 0, trail: [] };
const collator = new Intl.Collator(undefined, { numeric: true });
const SORTS = {
  confidence: () => 0, // the data is already in this order
  tokens: (a, b) => b.tokens - a.tokens,
  duration: (a, b) => b.durations[1] - a.durations[1],
  name: (a, b) => !nameOf(a) - !nameOf(b) || collator.compare(nameOf(a), nameOf(b)),
};
const FILTERS = {
  all: () => true,
  named: (entry) => nameOf(entry),
  unnamed: (entry) => !nameOf(entry),
  unglossed: (entry) => !glossOf(entry),
  suggested: (entry) => (entry.suggested.spelling && !nameOf(entry)) || (entry.suggested.gloss && !glossOf(entry)),
};

function tell(message) {
  byId("message")?.replaceChildren(...(message ? [message] : []));
}

function lexicon() {
  const choice = (label, key, options) => element("label", {}, `${label} `, element("select", {
    id: key, oninput: ({ target }) => ((view[key] = target.value), list()),
  }, ...Object.keys(options).map((option) => element("option", { selected: option === view[key] }, option))));
  const filter = element("input", {
    id: "filter", type: "search", dir: "auto", value: view.text, placeholder: "Word, gloss or number (/)", ariaLabel: "Find a word, a gloss or a number",
    oninput: () => ((view.text = filter.value), list()),
  });
  const file = element("input", { id: "file", type: "file", accept: ".tsv", hidden: true, oninput: () => openNames(file.files[0]).then(() => (file.value = "")) });
  const headings = ["Entry", "Name", "Gloss", "Suggested", "Typical", "Borderline", "Nearest", "Tokens", "Confidence", "Duration", "Speakers"];
  const heading = (text) => element("th", { className: `of-${text.toLowerCase()}` }, text);
  const suggests = (part) => report.clusters.some(({ suggested }) => suggested[part]);
  const silent = report.clusters.reduce((sum, entry) => sum + entry.tokens - entry.all.length, 0);
  const strays = (unnamedGlosses.get(null) ?? []).map((own) => `‘${own.gloss}’ (${place(own)})`);
  return [
    element("p", { id: "task" },
      "Listen to an entry, give it a name and a gloss, and mark the tokens that are another word. Entries with one name are merged. ",
      "Then save names.tsv, and give it to ", element("code", {}, "torchseg train --data.examples"), " or to ", element("code", {}, "torchseg export --names"), ".",
      ...(suggests("spelling") || suggests("gloss") ? [" A ", element("span", { className: "guess" }, "suggestion"), " is a guess, and is saved only if you accept it."] : [])),
    note(silent ? `A report holds about ${report.max_hours} hours of sound, so ${counted(silent, "token")} of the last entries cannot be played.` : ""),
    note(strays.length ? `These glosses of yours had no name, and fit no entry of this run. They stay in names.tsv: ${strays.join(", ")}.` : ""),
    element("div", { id: "tools" },
      element("div", { className: "line" }, filter, choice("Show", "only", FILTERS), choice("Sort by", "sort", SORTS),
        element("span", { id: "status", role: "status" }), file, ...FILE_ACTIONS.map(actionButton)),
      element("div", { className: "line keys" }, ...ACTIONS.filter(({ needs }) => !needs || suggests(needs)).map(actionButton), element("small", {}, "Green: goes into the file")),
      element("div", { id: "message", role: "status", onclick: () => tell("") })),
    element("div", { className: "scrolls" }, element("table", { className: `clusters ${suggests("spelling") || suggests("gloss") ? "" : "unsuggested"}` },
      element("thead", {}, element("tr", {}, ...headings.map(heading))), element("tbody"))),
    element("div", { id: "pages" }),
    note(report.unlisted ? `Lone tokens or unlikely entries that are only in lexicon.tsv, and cannot be found here: ${count(report.unlisted)}.` : ""),
    element("section", { id: "concordance", ariaLabel: "The entry's tokens in their sentences" }),
  ];
}

// Sorts and filters the entries. Naming an entry does not call this, so that it stays in place while the user works.
function list(wanted) {
  view.order = matching(report.clusters.filter(FILTERS[view.only]).sort(SORTS[view.sort]), cleaned(view.text));
  turn(Math.floor(Math.max(view.order.indexOf(wanted), 0) / PAGE), wanted);
  if (view.entry !== view.order[0]) view.rows.get(view.entry).row.scrollIntoView({ block: "center" });
}

function turn(page, wanted) {
  const own = view.order.slice(page * PAGE, (page + 1) * PAGE);
  Object.assign(view, { page, rows: new Map(own.map((entry) => [entry, entryRow(entry)])), entry: own.includes(wanted) ? wanted : own[0], token: 0 });
  document.querySelector(".clusters tbody").replaceChildren(...[...view.rows.values()].map(({ row }) => row));
  byId("pages").replaceChildren(own.length ? pager(page, view.order.length, PAGE, (to) => select(view.order[to * PAGE])) : note("No entry matches."));
  paint();
}

function select(entry, token = 0) {
  if (!view.order.includes(entry)) {
    [view.text, view.only] = [byId("filter").value, byId("only").value] = ["", "all"];
    list(entry);
  } else if (!view.rows.has(entry)) turn(Math.floor(view.order.indexOf(entry) / PAGE), entry);
  Object.assign(view, { entry, token });
  paint();
  currentButton().focus({ preventScroll: true });
  chosenRow().row.scrollIntoView({ block: "nearest" });
  revealLine();
}

const chosenRow = () => view.rows.get(view.entry);
const currentButton = () => chosenRow().buttons[view.token] ?? currentLine().button;

function jump(entry, token = 0) {
  view.trail.push([view.entry, view.token]);
  select(entry, token);
}

function hear(entry, index, margin = 0) {
  const token = entry.all[index];
  select(entry, index);
  return playSpeech(currentButton(), token, margin, () => markPlayed(token));
}

function tokenButton(entry, index) {
  return element("button", {
    className: "token", title: place(entry.all[index]), onclick: (event) => hear(entry, index, event.shiftKey * report.context),
    onfocus: () => (view.entry === entry && view.token === index) || (Object.assign(view, { entry, token: index }), paint()),
  });
}

function paintToken(button, token) {
  const wrong = isWrong(token);
  const states = { wrong, included: !wrong && (isIncluded(token) || examplesOf(token, false).length > 0), played: token.key in work.played };
  Object.entries({ ...states, current: token === view.entry.all[view.token] }).forEach(([state, on]) => button.classList.toggle(state, on));
  button.ariaLabel = `Play ${place(token)}${wrong ? ", marked as wrong" : ""}`;
}

function entryRow(entry) {
  const buttons = entry.shown.map((_, index) => tokenButton(entry, index));
  const [name, gloss, guesses] = [field(entry, NAME), field(entry, GLOSS), suggestionButtons(entry)];
  const nearest = entry.nearest.filter((id) => entries.has(id)).map((id) => {
    const [other, label] = [entries.get(id), chip(id)];
    const listen = element("button", { title: `Hear entry ${id}`, onclick: () => playSpeech(listen, bestToken(other)) }, label);
    const go = element("button", { title: `Go to entry ${id}`, ariaLabel: `Go to entry ${id}`, onclick: () => (view.entry === entry || Object.assign(view, { entry, token: 0 }), jump(other)) }, "›");
    return { id, label, listen, go };
  });
  const merged = element("small", { className: "merged" });
  const [short, median, long] = entry.durations.map((seconds) => seconds.toFixed(2));
  const voices = entry.voices.map(([speaker, tokens]) => `${speaker} ${tokens}`).join(", ") + (entry.speakers > entry.voices.length ? ", …" : "");
  const row = element("tr", { onclick: ({ target }) => target.closest("button, input") || (view.rows.has(entry) && select(entry)) },
    element("td", { className: "id" }, chip(entry.id)),
    element("td", { className: "naming" }, name, merged),
    element("td", {}, gloss),
    element("td", { className: "of-suggested" }, ...guesses.map(({ button }) => button)),
    element("td", {}, ...buttons.slice(0, entry.typical.length)),
    element("td", {}, ...buttons.slice(entry.typical.length)),
    element("td", { className: "of-nearest" }, ...nearest.map(({ listen, go }) => element("span", { className: "near" }, listen, go))),
    element("td", { className: "count" }, count(entry.tokens)),
    element("td", { className: "confidence" }, entry.confidence?.toFixed(2) ?? ""),
    element("td", { className: "of-duration", title: `The median; 80% last from ${short} to ${long} s` }, `${median} s`),
    element("td", { className: "of-speakers", title: voices }, `${entry.speakers} `, element("small", {}, `(${voices})`)));
  return { row, buttons, name, gloss, guesses, merged, nearest };
}

function paint() {
  if (!byId("tools")) return;
  for (const [entry, { row, buttons, name, gloss, guesses, merged, nearest }] of view.rows) {
    row.className = entry === view.entry ? "chosen" : "";
    [name, gloss, ...guesses].forEach((part) => part.refresh());
    const namesakes = namesakesOf(entry).filter((other) => other !== entry).map(({ id }) => id);
    setText(merged, namesakes.length ? `merged with ${namesakes.slice(0, 2).join(", ")}${namesakes.length > 2 ? ", …" : ""}` : "");
    nearest.forEach(({ id, label }) => setText(label, String(labelOf(id))));
    entry.shown.forEach((token, index) => paintToken(buttons[index], token));
  }
  paintConcordance();
  const state = [work.unsaved && "unsaved work", !stored && "this browser cannot keep work over a reload"].filter(Boolean);
  byId("status").className = state.length ? "unsaved" : "";
  setText(byId("status"), [`${counted(words.size, "word")} named`, ...state].join(" · "));
}
