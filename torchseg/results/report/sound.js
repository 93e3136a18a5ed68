// Playing sound.
"use strict";

let audio, playing, requests = 0;

function decoded(sound) {
  return audio.decodeAudioData(Uint8Array.from(atob(sound), (letter) => letter.charCodeAt(0)).buffer);
}

// Joins the stored pieces between two times. Each was scaled to its own peak.
async function joined(pieces, start, end) {
  const rate = audio.sampleRate;
  const buffer = audio.createBuffer(1, Math.ceil((end - start) * rate) + 1, rate);
  const sounds = await Promise.all(pieces.map(async ([, , file, index]) => {
    const [peak, sound] = (await load(`sound/speech-${file}`))[index];
    return { peak, samples: (await decoded(sound)).getChannelData(0) };
  }));
  const loudest = Math.max(...sounds.map(({ peak }) => peak));
  sounds.forEach(({ peak, samples }, number) => {
    const origin = Math.round((pieces[number][0] - start) * rate);
    // Resampling spoils a piece's first samples, so those are left to the piece before it.
    const first = Math.max(-origin, number ? Math.round((rate * report.piece_overlap) / 2) : 0);
    const part = samples.subarray(first, buffer.length - origin).map((sample) => (sample * peak) / loudest);
    if (part.length) buffer.copyToChannel(part, 0, origin + first);
  });
  return buffer;
}

// Plays what `read` gives, and returns whether it played to its end. A later request cancels it, even while it is loading.
async function play(button, read, offset = 0, duration = Infinity, onstart = () => {}) {
  const request = ++requests;
  audio ??= new AudioContext();
  audio.resume();
  const buffer = await read();
  if (request !== requests) return false;
  const [start, end] = [Math.max(offset, 0), Math.min(offset + duration, buffer.duration)];
  const samples = buffer.getChannelData(0).subarray(start * buffer.sampleRate, end * buffer.sampleRate);
  const gain = 0.8 / samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0.001);
  const source = new AudioBufferSourceNode(audio, { buffer });
  source.connect(new GainNode(audio, { gain })).connect(audio.destination);
  playing?.source.stop();
  playing?.button.classList.remove("playing");
  playing = { source, button };
  button.classList.add("playing");
  source.start(0, start, Math.max(end - start, 0));
  onstart();
  await new Promise((resolve) => (source.onended = resolve));
  if (playing.source === source) button.classList.remove("playing");
  return request === requests;
}

// Plays a token or a sentence.
function playSpeech(button, { recording, start, end }, margin = 0, onstart = undefined) {
  const pieces = report.pieces[recording][1].filter(([first, last]) => first <= end + margin && start - margin <= last);
  const [from, to] = [Math.max(start - margin, pieces[0][0]), Math.min(end + margin, pieces.at(-1)[1])];
  return play(button, () => joined(pieces, from, to), 0, to - from, onstart);
}

// Waits, and returns whether no other sound was requested in that time.
async function pause(seconds) {
  const request = requests;
  await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
  return request === requests;
}
