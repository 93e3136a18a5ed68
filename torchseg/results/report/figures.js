// The read-only tabs: spectrograms, annealing curves and the mapping matrix.
"use strict";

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
        const [utterance, from, to, cluster] = segment;
        const onclick = (event) => play(event.currentTarget, sound, from - start, to - from);
        return element("button", { title: place({ utterance, start: from, end: to }), style: { left: share(from - start), width: share(to - from) }, onclick }, chip(cluster, labelOf(cluster)));
      }));
    });
    return element("section", { className: "excerpt" }, heading, track);
  };
  return [
    note("Excerpts from across the corpus. Click a segment to hear it."),
    pager(page, report.excerpts.length, size, (to) => (location.hash = `utterances/${to}`)),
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
