// Playing sound.
"use strict";

let audio, playing, requests = 0;

// Plays a sound, and returns whether it played to its end. A later request cancels it, even while it is loading.
async function play(button, sound, offset = 0, duration = Infinity, onstart = () => {}) {
  const request = ++requests;
  audio ??= new AudioContext();
  audio.resume();
  const bytes = Uint8Array.from(atob(await sound), (letter) => letter.charCodeAt(0));
  const buffer = await audio.decodeAudioData(bytes.buffer);
  if (request !== requests) return false;
  const [start, end] = [Math.max(offset, 0), Math.min(offset + duration, buffer.duration)];
  const samples = buffer.getChannelData(0).subarray(start * buffer.sampleRate, end * buffer.sampleRate);
  const gain = 0.8 / samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0.01);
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

function playToken(button, token, margin = 0, onstart = undefined) {
  const sound = load(`sound/tokens-${token.file}`).then((pieces) => pieces[token.piece]);
  return play(button, sound, token.start - token.origin - margin, token.end - token.start + 2 * margin, onstart);
}

// Waits, and returns whether no other sound was requested in that time.
async function pause(seconds) {
  const request = requests;
  await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
  return request === requests;
}
