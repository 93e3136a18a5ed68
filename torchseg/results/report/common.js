// Helpers and state that all parts of the page use.
// Names and labels come from users' files, so they only ever enter the page as text nodes or properties.
"use strict";

const KEPT_SHARDS = 200;
const shards = new Map();
const waiting = new Map();
let report, channels;

function receive(name, content) {
  waiting.get(name)?.(content);
  waiting.delete(name);
}

// Only the shards that were used last stay in memory, since all the sound of a long corpus would not fit.
function load(name) {
  const shard = shards.get(name) ?? new Promise((resolve, reject) => {
    waiting.set(name, resolve);
    const onerror = () => reject(new Error(`${name}.js is missing; keep the report's folder together.`));
    document.head.append(element("script", { src: `${name}.js`, onerror }));
  });
  shards.delete(name);
  shards.set(name, shard);
  if (shards.size > KEPT_SHARDS) shards.delete(shards.keys().next().value);
  return shard;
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
const place = ({ utterance, start, end }) => `${heard(utterance)}, ${start.toFixed(2)} to ${end.toFixed(2)} s`;
const chip = (id, text = id) => element("span", { className: "chip", dir: "auto", style: { background: `hsl(${(id * 137.5) % 360} 65% 84%)` } }, text);
const byId = (id) => document.getElementById(id);

// Safari drops a click if the text below the pointer is replaced while the button is down.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function complain(message) {
  Object.assign(byId("problem"), { hidden: false, textContent: message });
}

function pager(page, total, size, turn) {
  const step = (text, to) => element("button", { disabled: to < 0 || to * size >= total, onclick: () => turn(to) }, text);
  const range = `${count(Math.min(page * size + 1, total))} to ${count(Math.min((page + 1) * size, total))} of ${count(total)}`;
  return element("div", { className: "pager" }, step("Previous", page - 1), step("Next", page + 1), range);
}
