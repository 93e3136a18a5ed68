// What the keys do. Each action is also a button, which shows its key.
"use strict";

const within = (index, length) => Math.min(Math.max(index, 0), length - 1);
const move = (by) => select(view.order[within(view.order.indexOf(view.entry) + by, view.order.length)]);
const step = (by) => hear(view.entry, within(view.token + by, view.entry.all.length));

// Plays the tokens in the entry's row or, from a later one, the rest of its page. A token that is played is saved, so
// this never runs on through hundreds of them.
async function hearAll() {
  const { entry, token } = view;
  const [first, stop] = token < entry.shown.length ? [0, entry.shown.length] : [token, concordance.first + concordance.lines.length];
  const isUndisturbed = (index) => view.entry === entry && view.token === index && document.activeElement === currentButton();
  for (let index = first; index < stop; index++) {
    if (!(await hear(entry, index)) || !(await pause(0.35)) || !isUndisturbed(index)) return;
  }
}

const ACTIONS = [
  { key: "ArrowUp", shown: "↑", label: "", title: "Previous entry", run: () => move(-1) },
  { key: "ArrowDown", shown: "↓", label: "entry", title: "Next entry", run: () => move(1) },
  { key: "ArrowLeft", shown: "←", label: "", title: "Previous token", run: () => step(-1) },
  { key: "ArrowRight", shown: "→", label: "token", title: "Next token", run: () => step(1) },
  { key: " ", shown: "Space", label: "play", run: () => step(0) },
  { key: "c", label: "in context", run: () => hear(view.entry, view.token, report.context) },
  { key: "l", label: "sentence", title: "Listen to the sentence", run: () => hearSentence(view.entry, view.token) },
  { key: "a", label: "play all", run: hearAll },
  { key: "Enter", label: "name", run: () => (select(view.entry, view.token), chosenRow().name.edit()) },
  { key: "y", label: "accept spelling", needs: "spelling", run: () => acceptNext(view.entry, NAME) },
  { key: "g", label: "gloss", run: () => (select(view.entry, view.token), chosenRow().gloss.edit()) },
  { key: "m", label: "accept gloss", title: "Accept the suggested meaning; again for the next one", needs: "gloss", run: () => acceptNext(view.entry, GLOSS) },
  { key: "x", label: "wrong, or undo", run: () => (select(view.entry, view.token), toggleWrong(view.entry.all[view.token])) },
  { shown: "1–3", label: "hear nearest", run: () => chosenRow().nearest[0]?.listen.click() },
  { shown: "Shift 1–3", label: "go there", run: () => chosenRow().nearest[0]?.go.click() },
  { key: "b", label: "back", run: () => view.trail.length && select(...view.trail.pop()) },
];
const FILE_ACTIONS = [
  { key: "o", label: "Open", id: "open", always: true, run: () => byId("file").click() },
  { key: "s", label: "Save names.tsv", id: "save", always: true, run: saveNames },
];
const KEYS = new Map([
  ...ACTIONS, ...FILE_ACTIONS,
  { key: "PageUp", run: () => move(-PAGE) },
  { key: "PageDown", run: () => move(PAGE) },
  { key: "/", always: true, run: () => (byId("filter").focus(), byId("filter").select()) },
].map((action) => [action.key, action]));

function perform(action) {
  if (view.entry || action.always) action.run();
}

function actionButton(action) {
  const { key, shown = key.length > 1 ? key : key.toUpperCase(), label, title = label, id } = action;
  return element("button", { title, ...(id && { id }), onclick: () => perform(action) }, element("kbd", {}, shown), label && ` ${label}`);
}

function onKey(event) {
  // Keys are ignored while an input method is composing. Safari marks the last such key only by its keyCode, 229.
  if (!byId("tools") || event.isComposing || event.keyCode === 229 || event.altKey) return;
  // On a keyboard for another script, use the Latin letter that is usually on the same physical key.
  const letter = /^[^\0-\x7f]$/u.test(event.key) && event.code.startsWith("Key") ? event.code.at(-1) : event.key;
  const action = actionOf(letter.length > 1 ? letter : letter.toLowerCase(), event);
  if (!action) return;
  event.preventDefault();
  perform(action);
}

function actionOf(key, { target, code, shiftKey, ctrlKey, metaKey }) {
  if (ctrlKey || metaKey) return key === "s" && KEYS.get(key);
  if (target.matches("input, select")) {
    const isField = target.matches(".name, .gloss");
    if (isField && key === "Escape") target.cancel();
    if (isField && key === "Enter") target.confirm();
    if (key === "Enter" || key === "Escape") return { run: () => select(view.entry, view.token) };
    return isField && (key === "ArrowUp" || key === "ArrowDown") && { run: () => (target.blur(), KEYS.get(key).run()) };
  }
  if ((key === "Enter" || key === " ") && target.matches("a, button:not(.token, .guess, .word, .sentence)")) return null;
  const digit = !KEYS.has(key) && /^(?:Digit|Numpad)([1-3])$/.exec(code);
  return digit ? { run: () => chosenRow().nearest[digit[1] - 1]?.[shiftKey ? "go" : "listen"].click() } : KEYS.get(key);
}
