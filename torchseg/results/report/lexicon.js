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
const FILTERS = { all: () => true, named: (entry) => nameOf(entry), unnamed: (entry) => !nameOf(entry) };
// Ignores case, accents and tone marks.
const folded = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

function tell(message) {
  byId("message").textContent = message;
}

function lexicon() {
  const choice = (label, key, options) => element("label", {}, `${label} `, element("select", {
    id: key, oninput: ({ target }) => ((view[key] = target.value), list()),
  }, ...Object.keys(options).map((option) => element("option", { selected: option === view[key] }, option))));
  const filter = element("input", {
    id: "filter", type: "search", dir: "auto", value: view.text, placeholder: "Name or number (/)", ariaLabel: "Find a name or number",
    oninput: () => ((view.text = filter.value), list()),
  });
  const file = element("input", { id: "file", type: "file", accept: ".tsv", hidden: true, oninput: () => openNames(file.files[0]).then(() => (file.value = "")) });
  const headings = ["Entry", "Name", "Typical", "Borderline", "Nearest", "Tokens", "Confidence", "Duration", "Speakers"];
  return [
    element("p", { id: "task" },
      "Listen to an entry, type its name, and mark the tokens that are another word. Entries with one name are merged.", element("br"),
      "Then save names.tsv, and give it to ", element("code", {}, "torchseg train --data.examples"), " or to ", element("code", {}, "torchseg export --names"), "."),
    element("div", { id: "tools" },
      element("div", { className: "line" }, filter, choice("Show", "only", FILTERS), choice("Sort by", "sort", SORTS),
        element("span", { id: "status", role: "status" }), file, ...FILE_ACTIONS.map(actionButton)),
      element("div", { className: "line keys" }, ...ACTIONS.map(actionButton), element("small", {}, "Green: goes into the file")),
      element("div", { id: "message", role: "status", onclick: () => tell("") })),
    element("table", { className: "clusters" }, element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", {}, text)))), element("tbody")),
    element("div", { id: "pages" }),
    note(report.unlisted ? `Only lexicon.tsv lists the lone tokens and the least likely entries (${count(report.unlisted)}).` : ""),
  ];
}

// Sorts and filters the entries. Naming an entry does not call this, so that it stays in place while the user works.
function list(wanted) {
  const text = folded(view.text.trim());
  const matches = (entry) => FILTERS[view.only](entry) && (!text || String(entry.id) === text || folded(nameOf(entry)).includes(text));
  view.order = report.clusters.filter(matches).sort(SORTS[view.sort]);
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
  const { row, buttons } = view.rows.get(entry);
  buttons[token].focus({ preventScroll: true });
  Object.assign(view, { entry, token });
  row.scrollIntoView({ block: "nearest" });
  paint();
}

function jump(entry) {
  view.trail.push(view.entry);
  select(entry);
}

function hear(entry, index, margin = 0) {
  const token = entry.shown[index];
  select(entry, index);
  return playToken(view.rows.get(entry).buttons[index], token, margin, () => markPlayed(token));
}

function entryRow(entry) {
  const enter = (index) => () => (Object.assign(view, { entry, token: index }), paint());
  const buttons = entry.shown.map((token, index) => element("button", {
    className: "token", title: place(token), onfocus: enter(index), onclick: (event) => hear(entry, index, event.shiftKey * report.context),
  }));
  const name = element("input", {
    className: "name", dir: "auto", value: nameOf(entry), spellcheck: false, autocomplete: "off", autocapitalize: "off", ariaLabel: `Name of entry ${entry.id}`,
    onfocus: () => view.entry === entry || enter(0)(), onchange: () => rename(entry, (name.value = cleaned(name.value))),
  });
  const nearest = entry.nearest.filter((id) => entries.has(id)).map((id) => {
    const [other, label] = [entries.get(id), chip(id)];
    const listen = element("button", { title: `Hear entry ${id}`, onclick: () => playToken(listen, other.shown.find((own) => !isWrong(own)) ?? other.shown[0]) }, label);
    const go = element("button", { title: `Go to entry ${id}`, ariaLabel: `Go to entry ${id}`, onclick: () => ((view.entry = entry), jump(other)) }, "›");
    return { id, label, listen, go };
  });
  const merged = element("small", { className: "merged" });
  const [short, median, long] = entry.durations.map((seconds) => seconds.toFixed(2));
  const voices = entry.voices.map(([speaker, tokens]) => `${speaker} ${tokens}`).join(", ") + (entry.speakers > entry.voices.length ? ", …" : "");
  const row = element("tr", { onclick: ({ target }) => target.closest("button, input") || (view.rows.has(entry) && select(entry)) },
    element("td", { className: "id" }, chip(entry.id)),
    element("td", { className: "naming" }, name, merged),
    element("td", {}, ...buttons.slice(0, entry.typical.length)),
    element("td", {}, ...buttons.slice(entry.typical.length)),
    element("td", {}, ...nearest.map(({ listen, go }) => element("span", { className: "near" }, listen, go))),
    element("td", { className: "count" }, count(entry.tokens)),
    element("td", { className: "confidence" }, entry.confidence?.toFixed(2) ?? ""),
    element("td", { title: `The median; 80% last from ${short} to ${long} s` }, `${median} s`),
    element("td", { className: "voices", title: voices }, `${entry.speakers} `, element("small", {}, `(${voices})`)));
  return { row, buttons, name, merged, nearest };
}

function paint() {
  if (!byId("tools")) return;
  const words = grouped(report.clusters.filter(nameOf), nameOf);
  for (const [entry, { row, buttons, name, merged, nearest }] of view.rows) {
    row.className = entry === view.entry ? "chosen" : "";
    if (name !== document.activeElement) name.value = nameOf(entry);
    const namesakes = (words.get(nameOf(entry)) ?? []).filter((other) => other !== entry).map(({ id }) => id);
    setText(merged, namesakes.length ? `merged with ${namesakes.slice(0, 2).join(", ")}${namesakes.length > 2 ? ", …" : ""}` : "");
    nearest.forEach(({ id, label }) => setText(label, String(labelOf(id))));
    entry.shown.forEach((token, index) => {
      const [button, wrong] = [buttons[index], isWrong(token)];
      const states = { wrong, included: !wrong && (isIncluded(token) || examplesOf(token, false).length > 0), played: token.key in work.played };
      Object.entries({ ...states, current: entry === view.entry && index === view.token }).forEach(([state, on]) => button.classList.toggle(state, on));
      button.ariaLabel = `Play ${place(token)}${wrong ? ", marked as wrong" : ""}`;
    });
  }
  const state = [work.unsaved && "unsaved work", !stored && "this browser cannot keep work over a reload"].filter(Boolean);
  byId("status").className = state.length ? "unsaved" : "";
  setText(byId("status"), [`${counted(words.size, "word")} named`, ...state].join(" · "));
  if (work.unsaved) tell("");
}

// Safari drops a click if the text below the pointer is replaced while the button is down.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
