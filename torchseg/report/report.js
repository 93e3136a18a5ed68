// Names and labels come from users' files, so they only ever enter the page as text nodes or properties.
"use strict";

const shards = new Map();
const waiting = new Map();
let report, channels, audio, playing;

function receive(name, content) {
  waiting.get(name)(content);
}

function load(name) {
  if (!shards.has(name)) {
    shards.set(name, new Promise((resolve, reject) => {
      waiting.set(name, resolve);
      const onerror = () => reject(new Error(`${name}.js is missing; keep the report's folder together.`));
      document.head.append(element("script", { src: `${name}.js`, onerror }));
    }));
  }
  return shards.get(name);
}

function element(tag, { style, ...properties } = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.style, style);
  node.append(...children);
  return node;
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}

const count = (number) => number.toLocaleString("en");
const note = (text) => element("p", { className: "note" }, text);
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const heard = (utterance) => (channels.has(utterance) ? `${utterance}, channel ${channels.get(utterance)}` : utterance);
const place = ([utterance, start, end]) => `${heard(utterance)}, ${start.toFixed(2)} to ${end.toFixed(2)} s`;
const chip = (id) => element("span", { className: "chip", style: { background: `hsl(${(id * 137.5) % 360} 65% 84%)` } }, id);

function complain(message) {
  Object.assign(document.getElementById("problem"), { hidden: false, textContent: message });
}

async function play(button, sound, offset = 0, duration = undefined) {
  audio ??= new AudioContext();
  const bytes = Uint8Array.from(atob(await sound), (letter) => letter.charCodeAt(0));
  const source = new AudioBufferSourceNode(audio, { buffer: await audio.decodeAudioData(bytes.buffer) });
  playing?.stop();
  playing = source;
  source.onended = () => button.classList.remove("playing");
  button.classList.add("playing");
  source.connect(audio.destination);
  source.start(0, Math.max(offset, 0), duration);
}

function pager(section, page, total, size, ...extras) {
  const step = (text, to) => element("button", { disabled: to < 0 || to * size >= total, onclick: () => (location.hash = `${section}/${to}`) }, text);
  const range = `${count(Math.min(page * size + 1, total))} to ${count(Math.min((page + 1) * size, total))} of ${count(total)}`;
  return element("div", { className: "pager" }, step("Previous", page - 1), step("Next", page + 1), range, ...extras);
}

function lexicon(page, chosen) {
  const { clusters, shard, unlisted } = report;
  const most = clusters.reduce((largest, cluster) => Math.max(largest, cluster.tokens), 1);
  const row = (cluster, index) => {
    const example = (first) => (segment, number) => {
      const sound = () => load(`sound/clusters-${page}`).then((clips) => clips[index][first + number]);
      return element("button", { title: place(segment), ariaLabel: `Play ${place(segment)}`, onclick: (event) => play(event.currentTarget, sound()) }, "▶");
    };
    const [short, median, long] = cluster.durations.map((seconds) => seconds.toFixed(2));
    const voices = cluster.voices.map(([name, tokens]) => `${name} ${tokens}`).join(", ") + (cluster.speakers > cluster.voices.length ? ", …" : "");
    const bar = element("span", { className: "bar", style: { width: `${1 + (90 * cluster.tokens) / most}px` } });
    return element("tr", { className: String(cluster.id) === chosen ? "chosen" : "" },
      element("td", {}, chip(cluster.id)),
      element("td", {}, element("span", { className: "count" }, count(cluster.tokens)), bar),
      element("td", {}, ...cluster.typical.map(example(0))),
      element("td", {}, ...cluster.borderline.map(example(cluster.typical.length))),
      element("td", { className: "confidence" }, cluster.confidence?.toFixed(2) ?? ""),
      element("td", {}, `${median} s `, element("small", {}, `${short}–${long}`)),
      element("td", { className: "voices", title: voices }, `${cluster.speakers} `, element("small", {}, `(${voices})`)));
  };
  const onchange = ({ target }) => {
    const rank = clusters.findIndex((cluster) => String(cluster.id) === target.value.trim());
    target.setCustomValidity(rank < 0 ? "There is no such cluster." : "");
    if (target.reportValidity()) location.hash = `lexicon/${Math.floor(rank / shard)}/${clusters[rank].id}`;
  };
  const headings = ["Cluster", "Tokens", "Typical", "Borderline", "Confidence", "Median duration, 10–90%", "Speakers"];
  const alone = unlisted ? ` Only lexicon.tsv lists the lone tokens and the least likely entries (${count(unlisted)}).` : "";
  return [
    note(`The entries most likely to be one whole word come first.${alone}`),
    pager("lexicon", page, clusters.length, shard, element("input", { placeholder: "Go to cluster", ariaLabel: "Go to cluster", onchange })),
    element("table", { className: "clusters" },
      element("tr", {}, ...headings.map((text) => element("th", {}, text))),
      ...clusters.slice(page * shard, (page + 1) * shard).map(row)),
  ];
}

function utterances(page) {
  const size = 10;
  const excerpt = (segments, index) => {
    const track = element("div", { className: "track" });
    const heading = element("h2", {}, heard(segments[0][0]));
    load(`sound/excerpt-${page * size + index}`).then(({ start, end, sound, picture }) => {
      const share = (seconds) => `${(100 * seconds) / (end - start)}%`;
      track.style.width = `${Math.min(1100, 260 * (end - start))}px`;
      heading.prepend(element("button", { ariaLabel: "Play all", onclick: (event) => play(event.currentTarget, sound) }, "▶"));
      heading.append(element("small", {}, ` ${start.toFixed(1)} to ${end.toFixed(1)} s`));
      track.append(element("img", { src: `data:image/jpeg;base64,${picture}`, alt: "Spectrogram" }), ...segments.map((segment) => {
        const [, from, to, cluster] = segment;
        const onclick = (event) => play(event.currentTarget, sound, from - start, to - from);
        return element("button", { title: place(segment), style: { left: share(from - start), width: share(to - from) }, onclick }, chip(cluster));
      }));
    });
    return element("section", { className: "excerpt" }, heading, track);
  };
  return [
    pager("utterances", page, report.excerpts.length, size, element("small", {}, "Excerpts from across the corpus. Click a segment to hear it.")),
    ...report.excerpts.slice(page * size, (page + 1) * size).map(excerpt),
  ];
}

function chart(name, title, stages) {
  const values = stages.flatMap(([, chains]) => chains.flat().map((step) => step[name]));
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const [left, width, top, height] = [48, 290 / stages.length, 8, 130];
  const y = (value) => top + height * (high > low ? (high - value) / (high - low) : 0.5);
  const label = (value) => svg("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, Number.isInteger(value) ? count(value) : value.toFixed(2));
  const marks = stages.flatMap(([stage, chains], index) => [
    svg("rect", { x: left + index * width, y: top, width, height, fill: index % 2 ? "#eef1f6" : "#f8f9fc" }),
    svg("text", { x: left + (index + 0.5) * width, y: top + height + 15, "text-anchor": "middle" }, stages.length > 5 ? stage.replace("round ", "") : stage),
    ...chains.map((steps, chain) => svg("polyline", {
      points: steps.map((step, at) => `${left + (index + (at + 0.5) / steps.length) * width},${y(step[name])}`).join(" "),
      fill: "none", stroke: `hsl(${215 + chain * 67} 60% 45%)`, "stroke-width": 1.3,
    })),
  ]);
  return element("section", {}, element("h2", {}, title), svg("svg", { viewBox: "0 0 340 160", role: "img" }, ...marks, label(low), label(high)));
}

function annealing() {
  const titles = {
    inverse_temperature: "Inverse temperature", log_probability: "Log probability per frame", tokens: "Tokens",
    clusters: "Clusters in use", clusters_covering_90: "Clusters covering 90%", boundaries_changed: "Share of boundaries changed",
  };
  const charts = Object.entries(titles).flatMap(([name, title]) => {
    const stages = Object.entries(report.curves).filter(([, chains]) => name in chains[0][0]);
    return stages.length ? [chart(name, title, stages)] : [];
  });
  return [note("One line for each chain, over its sweeps. Log probabilities are comparable only within a stage."), element("div", { className: "charts" }, ...charts)];
}

function mapping() {
  const { seconds, words, clusters } = report.matrix;
  const most = Math.max(...seconds.flat(), 1e-9);
  const cell = (value) => element("td", {
    title: `${value} s`, style: { background: `rgba(31, 95, 191, ${0.03 + 0.97 * (value / most) ** 0.7})`, color: value > most / 2 ? "#fff" : "" },
  }, value >= most / 50 ? value.toFixed(most < 20 ? 1 : 0) : "");
  return [
    note("Seconds of overlap between the commonest words (rows) and the largest clusters (columns)."),
    element("table", { className: "matrix" },
      element("tr", {}, element("th"), ...clusters.map((id) => element("th", {}, id))),
      ...words.map((word, row) => element("tr", {}, element("th", {}, word), ...seconds[row].map(cell)))),
  ];
}

function show() {
  const sections = new Map(Object.entries({ lexicon, utterances, annealing, ...(report.matrix && { mapping }) }));
  const [wanted, page, chosen] = location.hash.slice(1).split("/");
  const name = sections.has(wanted) ? wanted : "lexicon";
  document.querySelectorAll("nav a").forEach((link) => (link.ariaCurrent = link.hash === `#${name}` ? "page" : null));
  document.querySelector("main").replaceChildren(...sections.get(name)(Math.max(parseInt(page) || 0, 0), chosen));
  document.querySelector(".chosen")?.scrollIntoView({ block: "center" });
}

addEventListener("unhandledrejection", (event) => complain(event.reason.message));
load("data").then((data) => {
  report = data;
  channels = new Map(data.channels);
  document.title = `${data.title} · torchseg`;
  document.getElementById("title").textContent = data.title;
  const spoken = data.speech_minutes === null ? "" : `, of which ${data.speech_minutes.toFixed(1)} are speech`;
  document.getElementById("summary").textContent = `${counted(data.utterances, "utterance")}, ${counted(data.speakers, "speaker")}, ${data.minutes.toFixed(1)} minutes${spoken}`;
  document.getElementById("trust").textContent = data.trust;
  const labels = { clusters: "Word types", tokens: "Tokens", wer: "WER", purity: "Purity", boundary_f: "Boundary F", token_f: "Token F", lexicon_f: "Lexicon F", entries: "Entries" };
  document.getElementById("scores").append(...Object.entries(labels).filter(([name]) => name in data.scores).map(([name, label]) => {
    const value = ["clusters", "tokens", "entries"].includes(name) ? count(data.scores[name]) : `${data.scores[name].toFixed(1)}%`;
    return element("div", {}, element("dt", {}, label), element("dd", {}, value));
  }));
  document.getElementById("mapping-link").hidden = !data.matrix;
  const problems = [["Skipped", "unreadable file", data.skipped], ["Read", "faulty file", data.faults]].filter(([, , files]) => files.length);
  if (problems.length) complain(problems.map(([verb, noun, files]) => `${verb} ${counted(files.length, noun)}:\n${files.slice(0, 5).join("\n")}`).join("\n"));
  addEventListener("hashchange", show);
  show();
});
