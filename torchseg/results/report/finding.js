// Finding entries by a word, a gloss or a number.
"use strict";

// Accents; Hebrew and Arabic vowel points; Thai and Lao tones; tone letters, stress marks and downsteps.
// The vowel signs of Indic scripts are marks too, but they stay.
const MARKS = /[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u0591-\u05bd\u05c1\u05c2\u064b-\u0652\u0e48-\u0e4b\u0ec8-\u0ecb\u02c6-\u02cf\u02e5-\u02eb\ua700-\ua721]/gu;
const TONE_NUMBERS = /(?<=\p{L})\d+/gu;
// Letters whose stroke or dot Unicode does not count as an accent, and the ways to type a glottal stop.
const PLAIN = { ø: "o", ł: "l", đ: "d", ɨ: "i", ʉ: "u", ı: "i", ß: "ss", ς: "σ", "’": "'", "‘": "'", ʼ: "'", ʻ: "'", ꞌ: "'" };
const foldings = new Map();

function folded(text) {
  if (!foldings.has(text)) {
    const bare = text.normalize("NFKD").toLowerCase().replace(MARKS, "").replace(TONE_NUMBERS, "");
    foldings.set(text, bare.replace(/[^\0-\x7f]/gu, (letter) => PLAIN[letter] ?? letter));
  }
  return foldings.get(text);
}

// How well a text matches, from 0 for the very same down to 4 for a part of it.
function distance(text, wanted) {
  const [own, sought] = [folded(text), folded(wanted)];
  if (!sought) return text.normalize("NFD").includes(wanted) ? 4 : Infinity; // a tone mark alone finds its words
  if (!own.includes(sought)) return Infinity;
  return [text === wanted, own === sought, own.split(/[\s,.]+/).includes(sought), own.startsWith(sought), true].indexOf(true);
}

// The entries that match, the closest first, and the user's own words before suggestions.
function matching(among, wanted) {
  if (!wanted) return among;
  const least = (texts) => Math.min(...texts.map((text) => distance(text, wanted)));
  const rank = (entry) => (String(entry.id) === wanted ? -1 : Math.min(
    least([nameOf(entry), glossOf(entry), ...glossOf(entry).split("; ")]),
    least([entry.suggested.spelling, ...entry.suggested.glosses]) + 0.5));
  return among.map((entry) => [rank(entry), entry]).filter(([own]) => own < Infinity).sort(([a], [b]) => a - b).map(([, entry]) => entry);
}
