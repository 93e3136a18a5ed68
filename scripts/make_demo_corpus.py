"""Make the built-in corpus: synthetic strings of digits, spoken by espeak-ng, which must be installed."""

import io
import shutil
import subprocess

import numpy as np
import soundfile
from scipy.signal import resample_poly

from torchseg.corpus.recipes.open_data import DIGITS
from torchseg.runner.settings.recipe import DEMO_FOLDER

RATE, STRINGS = 8000, 22
VOICES = ["en-us+m1", "en-us+m3", "en-us+m7", "en-us+f2", "en-us+f4", "en-us+f5"]


def speak(word: str, voice: str, random: np.random.Generator) -> np.ndarray:
    """At its own speed and pitch, so that no two tokens are the same."""
    speed, pitch = str(random.integers(150, 200)), str(random.integers(35, 65))
    command = ["espeak-ng", "--stdout", "-z", "-v", voice, "-s", speed, "-p", pitch, word]
    samples, rate = soundfile.read(io.BytesIO(subprocess.run(command, check=True, capture_output=True).stdout))
    first, last = np.flatnonzero(abs(samples) > 0.02 * abs(samples).max())[[0, -1]]
    return resample_poly(samples[first : last + 1], RATE, rate) * random.uniform(0.5, 0.8)


def main() -> None:
    random, lines = np.random.default_rng(0), []
    shutil.rmtree(DEMO_FOLDER / "audio", ignore_errors=True)
    for voice in VOICES:
        speaker = f"synthetic-{voice.partition('+')[2]}"
        (DEMO_FOLDER / "audio" / speaker).mkdir(parents=True)
        for number in range(STRINGS):
            name, words = f"{speaker}-{number:02d}", random.choice(DIGITS, random.integers(2, 7))
            before, after = (np.zeros(random.integers(RATE // 6, RATE // 3)) for _ in range(2))
            parts = [before, *(speak(word, voice, random) for word in words), after]
            edges, samples = np.cumsum([len(part) for part in parts]) / RATE, np.concatenate(parts)
            samples += random.normal(0, 3e-4, len(samples))
            soundfile.write(DEMO_FOLDER / "audio" / speaker / f"{name}.ogg", samples, RATE, compression_level=0.6)
            lines += [f"{name} {edges[i]:.3f} {edges[i + 1]:.3f} {word}\n" for i, word in enumerate(words)]
    (DEMO_FOLDER / "words.wrd").write_text("".join(lines))


if __name__ == "__main__":
    main()
