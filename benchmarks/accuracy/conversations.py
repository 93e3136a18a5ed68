"""Long recordings of two people who speak in turn, made from a corpus's utterances and synthetic noises."""

from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.copies import files_of, write_words
from torchseg import Segmentation
from torchseg.corpus.annotations.alignments import read_alignments

RATE, RECORDINGS, TURNS = 16_000, 8, 12  # each speaker takes so many turns, at most
_SPEECH = -26  # decibels below full scale, as are all levels here


class Scene(NamedTuple):
    pause: float  # mean seconds between turns
    room: float = -62
    second_speaker: float = _SPEECH
    speech_share: float = 1  # the recorder runs on until the words make up no more of its time
    noises: bool = False


def at_level(samples: np.ndarray, decibels: float) -> np.ndarray:
    return (samples - samples.mean()) / samples.std() * 10 ** (decibels / 20)


def rush(count: int, random: Generator) -> np.ndarray:
    return lfilter([1], [1, -0.9], random.standard_normal(count))


def fan(random: Generator) -> np.ndarray:
    return at_level(rush(round(random.uniform(5, 20) * RATE), random), random.uniform(-52, -44))


def hum(random: Generator) -> np.ndarray:
    time = np.arange(round(random.uniform(3, 15) * RATE)) / RATE
    partials = (random.random() / number * np.sin(2 * np.pi * 50 * number * time) for number in range(1, 16))
    return at_level(sum(partials, 0 * time), random.uniform(-48, -38))


def bird(random: Generator) -> np.ndarray:
    time = np.linspace(0, 1, round(random.uniform(0.08, 0.3) * RATE))
    pitch = random.uniform(2000, 4500) * (1 + random.uniform(-0.3, 0.3) * time + 0.03 * np.sin(40 * time))
    call = np.r_[np.sin(2 * np.pi * pitch.cumsum() / RATE) * np.hanning(len(time)), np.zeros(RATE // 10)]
    return at_level(np.tile(call, random.integers(2, 7)), random.uniform(-42, -28))


def knocks(random: Generator) -> np.ndarray:
    time = np.arange(round(random.uniform(0.15, 0.4) * RATE)) / RATE
    ringing = sum((np.sin(2 * np.pi * hertz * time) for hertz in random.uniform(120, 1500, 4)), rush(len(time), random))
    knock = ringing * np.exp(-time / random.uniform(0.015, 0.05))
    return at_level(np.tile(knock, random.integers(1, 5)), random.uniform(-36, -24))


A_MINUTE: dict[Callable[[Generator], np.ndarray], float] = {fan: 1, hum: 1, bird: 4, knocks: 4}


def conversations(corpus: Path) -> Iterator[list[Path]]:
    """The files of two speakers in turn. Speakers recur if there are few, with other utterances."""
    voices = [list(own) for _, own in groupby(files_of(corpus), lambda path: path.parent)]
    for number in range(RECORDINGS):
        first = 2 * number // len(voices) * TURNS
        pair = (voices[(2 * number + side) % len(voices)][first : first + TURNS] for side in (0, 1))
        yield [path for turn in zip(*pair, strict=False) for path in turn]


def recorded(corpus: Path, scene: Scene, out: Path) -> Path:
    if (out / "words.wrd").exists():
        return out
    words, moved, random = read_alignments(corpus / "words.wrd").by_utterance(), [], np.random.default_rng(0)
    for number, files in enumerate(conversations(corpus)):
        name, parts, spoken = f"talk-{number}", list[np.ndarray](), 0.0
        for turn, path in enumerate(files):
            parts.append(np.zeros(round(random.uniform(0, 2 * scene.pause) * RATE)))
            offset = sum(map(len, parts)) / RATE
            moved += [(name, offset + start, offset + end, word) for _, start, end, word in words[path.stem]]
            spoken += sum(end - start for _, start, end, _ in words[path.stem])
            parts.append(at_level(soundfile.read(path)[0], scene.second_speaker if turn % 2 else _SPEECH))
        sound = np.concatenate(parts)
        sound = np.pad(sound, (0, max(round(spoken / scene.speech_share * RATE) - len(sound), 0)))
        sound += at_level(rush(len(sound), random), scene.room)
        for make, rate in A_MINUTE.items() if scene.noises else ():
            for start in random.integers(len(sound), size=round(rate * len(sound) / RATE / 60)):
                noise = make(random)[: len(sound) - start]
                sound[start : start + len(noise)] += noise
        (out / "audio" / name).mkdir(parents=True, exist_ok=True)
        soundfile.write(out / "audio" / name / f"{name}.flac", sound.clip(-1, 1), RATE)
    write_words(out, Segmentation.of(moved))
    return out
