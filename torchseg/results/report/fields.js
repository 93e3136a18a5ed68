// An entry's name and gloss, and the run's suggestions for them. A suggestion enters the user's work only through
// `accept`, or through a field in which the user typed or pressed Enter.
"use strict";

const NAME = { noun: "name", guess: "spelling", key: "Enter", read: nameOf, write: rename, offers: ({ suggested }) => [suggested.spelling].filter(Boolean) };
const GLOSS = { noun: "gloss", guess: "gloss", key: "G", read: glossOf, write: regloss, offers: ({ suggested }) => suggested.glosses };

function field(entry, part) {
  let isTyped = false;
  const input = element("input", {
    className: part.noun, dir: "auto", spellcheck: false, autocomplete: "off", autocapitalize: "off", ariaLabel: `The ${part.noun} of entry ${entry.id}`,
    onfocus: () => view.entry === entry || (Object.assign(view, { entry, token: 0 }), paint()),
    oninput: () => ((isTyped = true), input.classList.remove("draft")),
    onchange: () => isTyped && input.confirm(),
    onblur: () => (isTyped ? input.confirm() : input.cancel()),
    // An empty field opens with the suggestion as a draft.
    edit() {
      const [draft] = part.read(entry) ? [] : part.offers(entry);
      input.focus();
      if (draft) Object.assign(input, { value: draft }).classList.add("draft");
      input.select();
    },
    confirm() {
      const [text, isNew] = [cleaned(input.value), isTyped || input.matches(".draft")];
      input.cancel();
      if (isNew) part.write(entry, text);
    },
    cancel() {
      isTyped = false;
      input.classList.remove("draft");
      input.refresh();
    },
    refresh() {
      const text = part.read(entry);
      if (!isTyped && !input.matches(".draft") && input.value !== text) input.value = input.title = text;
    },
  });
  return input;
}

// What the user wrote is never replaced by one key or click.
function accept(entry, part, text) {
  const own = part.read(entry);
  if (own && !part.offers(entry).map(cleaned).includes(own)) tell(`This entry has the ${part.noun} ‘${own}’. Press ${part.key} to change it.`);
  else part.write(entry, cleaned(text));
}

function acceptNext(entry, part) {
  const offers = part.offers(entry).map(cleaned);
  select(entry, view.token);
  if (offers.length) accept(entry, part, offers[(offers.indexOf(part.read(entry)) + 1) % offers.length]);
  else tell(`No ${part.guess} is suggested for this entry.`);
}

function suggestionButtons(entry) {
  const chance = entry.suggested.spelling_confidence;
  return [NAME, GLOSS].flatMap((part) => part.offers(entry).map((text) => {
    const percent = part === NAME && chance !== null ? `${Math.round(100 * chance)}%` : "";
    const button = element("button", {
      className: `guess of-${part.noun}`, title: `Accept this ${part.guess}${percent && `. Its chance of being exactly right is ${percent}`}`,
      onclick: () => (select(entry, view.entry === entry ? view.token : 0), accept(entry, part, text)),
    }, element("bdi", {}, part === GLOSS ? `‘${text}’` : text), percent && element("small", {}, percent));
    const refresh = () => {
      button.classList.toggle("settled", Boolean(part.read(entry)));
      button.classList.toggle("taken", part.read(entry).split("; ").includes(cleaned(text)));
    };
    return { button, refresh };
  }));
}
