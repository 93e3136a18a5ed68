// Fills the page's header, and switches between its tabs.
"use strict";

function show() {
  const sections = new Map(Object.entries({ lexicon, utterances, annealing, ...(report.matrix && { mapping }) }));
  const [wanted, page] = location.hash.slice(1).split("/");
  const name = sections.has(wanted) ? wanted : "lexicon";
  document.querySelectorAll("nav a").forEach((link) => (link.ariaCurrent = link.hash === `#${name}` ? "page" : null));
  document.querySelector("main").replaceChildren(...sections.get(name)(Math.max(parseInt(page) || 0, 0)));
  if (name === "lexicon") list(view.entry);
}

function describeExamples(examples) {
  const words = examples.filter(({ wrong }) => !wrong);
  const minutes = words.reduce((sum, { start, end }) => sum + end - start, 0) / 60;
  const amount = `${counted(words.length, "word")} (${count(new Set(words.map(({ name }) => name)).size)} different, ${minutes.toFixed(minutes < 1 ? 2 : 1)} minutes)`;
  const rejected = words.length < examples.length ? ` and ${counted(examples.length - words.length, "token")} marked as wrong` : "";
  return `This run was trained with examples: ${amount}${rejected}. Scores against a reference leave out their speech.`;
}

addEventListener("unhandledrejection", (event) => complain(event.reason.message));
load("data").then((data) => {
  report = data;
  channels = new Map(data.channels);
  beginWork();
  document.title = `${data.title} · torchseg`;
  byId("title").textContent = data.title;
  const spoken = data.speech_minutes === null ? "" : `, of which ${data.speech_minutes.toFixed(1)} are speech`;
  byId("summary").textContent = `${counted(data.utterances, "utterance")}, ${counted(data.speakers, "speaker")}, ${data.minutes.toFixed(1)} minutes${spoken}`;
  byId("trust").textContent = data.trust;
  const used = [examples.length && describeExamples(examples), data.translated && `The run was given translations of ${counted(data.translated, "sentence")}.`].filter(Boolean);
  if (used.length) Object.assign(byId("examples-used"), { hidden: false, textContent: used.join(" ") });
  const labels = { clusters: "Word types", tokens: "Tokens", wer: "WER", purity: "Purity", boundary_f: "Boundary F", token_f: "Token F", lexicon_f: "Lexicon F", entries: "Entries" };
  byId("scores").append(...Object.entries(labels).filter(([name]) => name in data.scores).map(([name, label]) => {
    const value = ["clusters", "tokens", "entries"].includes(name) ? count(data.scores[name]) : `${data.scores[name].toFixed(1)}%`;
    return element("div", {}, element("dt", {}, label), element("dd", {}, value));
  }));
  byId("mapping-link").hidden = !data.matrix;
  const problems = [["Skipped", "unreadable file", data.skipped], ["Read", "faulty file", data.faults]].filter(([, , files]) => files.length);
  if (problems.length) complain(problems.map(([verb, noun, files]) => `${verb} ${counted(files.length, noun)}:\n${files.slice(0, 5).join("\n")}`).join("\n"));
  addEventListener("keydown", onKey);
  addEventListener("hashchange", show);
  show();
});
