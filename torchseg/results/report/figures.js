// The read-only tabs: spectrograms, annealing curves and the mapping matrix.
"use strict";

const LETTER_WIDTH = 6.6; // in a chart's units, for the widest of the usual fonts

// Puts each label on the first line below the spectrogram where all of it fits. A segment's edges reach down to its label.
function stack(track) {
  const [line, ends] = [28, []];
  const labels = [...track.querySelectorAll(".chip")].map((label) => ({ label, left: label.parentNode.getBoundingClientRect().left - track.getBoundingClientRect().left, width: label.getBoundingClientRect().width }));
  const room = Math.max(track.offsetWidth, track.parentNode.offsetWidth);
  for (const { label, left, width } of labels) {
    const start = Math.max(Math.min(left, room - width), 0);
    const free = ends.findIndex((end) => end <= start + 0.5);
    const level = free < 0 ? ends.length : free;
    ends[level] = start + width;
    label.style.left = `${start - left}px`;
    label.parentNode.style.height = `calc(var(--picture) + ${(level + 1) * line}px)`;
  }
  track.style.height = `calc(var(--picture) + ${ends.length * line}px)`;
}

const showsChances = () => document.body.classList.contains("with-chances");

function utterances(page) {
  const size = 10;
  const excerpt = (segments, index) => {
    const track = element("div", { className: "track" });
    const heading = element("h2", {}, heard(segments[0][0]));
    load(`sound/excerpt-${page * size + index}`).then(({ start, end, sound, picture, boundaries }) => {
      const share = (seconds) => `${(100 * seconds) / (end - start)}%`;
      track.style.width = `${Math.min(1100, 260 * (end - start))}px`;
      heading.prepend(element("button", { ariaLabel: "Play all", onclick: (event) => play(event.currentTarget, () => decoded(sound)) }, "▶"));
      heading.append(element("small", {}, ` ${start.toFixed(1)} to ${end.toFixed(1)} s`));
      track.append(element("img", { src: `data:image/jpeg;base64,${picture}`, alt: "Spectrogram" }), ...segments.map((segment) => {
        const [utterance, from, to, cluster] = segment;
        const onclick = (event) => play(event.currentTarget, () => decoded(sound), from - start, to - from);
        const { text, kind } = wordOf(cluster);
        const label = chip(cluster, text);
        label.classList.add(kind);
        return element("button", { title: place({ utterance, start: from, end: to }), style: { left: share(from - start), width: share(to - from) }, onclick }, label);
      }));
      track.append(...boundaries.map(([time, probability]) => element("span", {
        className: "chance", title: `A boundary at ${time.toFixed(2)} s: ${Math.round(100 * probability)}%`,
        style: { left: share(time - start), height: `calc(var(--picture) * ${probability})` },
      })));
      stack(track);
    });
    return element("section", { className: "excerpt" }, heading, track);
  };
  return [
    note("Excerpts from across the corpus. Click a segment to hear it. Spellings in italics are suggestions."),
    ...(report.has_boundaries ? [element("label", { className: "chances" }, element("input", { type: "checkbox", checked: showsChances(), onchange: ({ target }) => document.body.classList.toggle("with-chances", target.checked) }), " Show how likely each boundary is. A bar of full height is certain.")] : []),
    pager(page, report.excerpts.length, size, (to) => (location.hash = `utterances/${to}`)),
    ...report.excerpts.slice(page * size, (page + 1) * size).map(excerpt),
  ];
}

function chart(name, title, stages) {
  const values = stages.flatMap(([, chains]) => chains.flat().map((step) => step[name]));
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const [left, width, top, height] = [64, 274 / stages.length, 8, 130];
  // Names that do not fit side by side are slanted, and of very many only some are written.
  const longest = LETTER_WIDTH * Math.max(...stages.map(([stage]) => stage.length));
  const [slanted, every] = [longest > width, Math.ceil(18 / width)];
  const stageLabel = (stage, index) => {
    const [x, y] = [left + (index + 0.5) * width, top + height + (slanted ? 11 : 15)];
    return svg("text", { class: "stage", x, y, ...(slanted ? { "text-anchor": "end", transform: `rotate(-55 ${x} ${y})` } : { "text-anchor": "middle" }) }, stage);
  };
  const y = (value) => top + height * (high > low ? (high - value) / (high - low) : 0.5);
  const label = (value) => svg("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, Number.isInteger(value) ? count(value) : value.toFixed(2));
  const marks = stages.flatMap(([stage, chains], index) => [
    svg("rect", { x: left + index * width, y: top, width, height, fill: index % 2 ? "#eef1f6" : "#f8f9fc" }),
    ...(index % every ? [] : [stageLabel(stage, index)]),
    ...chains.map((steps, chain) => svg("polyline", {
      // Each point is given twice, so that a stage of one step shows as a dot.
      points: steps.map((step, at) => `${left + (index + (at + 0.5) / steps.length) * width},${y(step[name])} `.repeat(2)).join(""),
      fill: "none", stroke: `hsl(${215 + chain * 67} 60% 45%)`, "stroke-width": steps.length > 1 ? 1.3 : 4, "stroke-linecap": "round",
    })),
  ]);
  const viewBox = `0 0 340 ${top + height + 22 + (slanted ? 0.82 * longest : 0)}`;
  return element("section", {}, element("h2", {}, title), svg("svg", { viewBox, role: "img" }, ...marks, ...[...new Set([low, high])].map(label)));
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
