"""Recipes for the open corpora with word times. Each writes `audio/<speaker>/<utterance>` and yields the words."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from torchseg._support.progress import progress
from torchseg._support.text import canonical, interval, read_lines
from torchseg.corpus.annotations.alignments import read_alignments
from torchseg.corpus.recipes.aligning import Aligner
from torchseg.corpus.recipes.sound import read_sound, write_opus, write_sound
from torchseg.errors import require
from torchseg.segmentation import Segment

log = logging.getLogger(__name__)
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
_STRING_LENGTHS = {1: 2 / 7, 2: 1 / 7, 3: 1 / 7, 4: 1 / 7, 5: 1 / 7, 7: 1 / 7}  # as in TIDigits
_GRID_TICKS = 25_000  # per second, in its alignments


def _trimmed_word(samples: np.ndarray, rate: int) -> np.ndarray:
    """Trim the ends that are 35 dB below the loudest 10 ms, set a fixed level, and fade in and out over 5 ms."""
    hop = rate // 100
    decibels = 10 * np.log10(samples[: len(samples) - len(samples) % hop].reshape(-1, hop).var(axis=1) + 1e-12)
    first, last = np.flatnonzero(decibels > decibels.max() - 35)[[0, -1]]
    word = samples[first * hop : (last + 1) * hop] - samples.mean()
    from_edge = np.minimum(np.arange(len(word)), np.arange(len(word))[::-1])
    return word * (0.05 / word.std()) * np.minimum(from_edge / (rate // 200 - 1), 1)


def digits(source: Path, audio: Path) -> Iterator[Segment]:
    """Isolated digits, each used once, spliced into strings without gaps."""
    recordings, random = defaultdict(list), np.random.default_rng(0)
    for path in sorted(source.glob("recordings/[0-9]_*_*.wav")):
        recordings[path.stem.split("_")[1]].append(path)
    for speaker in progress(sorted(recordings), "Splicing", "speaker"):
        queue, number = [recordings[speaker][index] for index in random.permutation(len(recordings[speaker]))], 0
        while queue:
            length = random.choice(list(_STRING_LENGTHS), p=list(_STRING_LENGTHS.values()))
            string, queue, name = queue[:length], queue[length:], f"{speaker}_{number:03d}"
            sounds = [read_sound(path) for path in string]
            require({rate for _, rate in sounds} == {8000}, f"{string[0].parent}: expected recordings at 8 kHz")
            words = [_trimmed_word(*sound) for sound in sounds]
            write_sound(audio / speaker / f"{name}.flac", np.concatenate(words).clip(-1, 1), 8000)
            edges = np.cumsum([0, *map(len, words)]) / 8000
            for index, path in enumerate(string):
                yield Segment(name, edges[index], edges[index + 1], DIGITS[int(path.name[0])])
            number += 1


def an4(source: Path, audio: Path, digits_only: bool = False) -> Iterator[Segment]:
    """The training part, force-aligned with its transcripts."""
    aligner = Aligner({"a_letter": "EY", "rubout": "R AH B AW T"})  # the dictionary's first "a" is the article
    paths = {path.stem: path for path in (source / "wav").rglob("*.wav")}
    for place, line in progress(list(read_lines(source / "etc" / "an4_train.transcription")), "Aligning", "utterance"):
        *words, name = re.sub(r"</?s>|[()]", " ", line).split()
        words = [word.lower() for word in words]
        require(name in paths, f"{place}: there is no {name}.wav")
        if digits_only and not set(words) <= {*DIGITS, "oh"}:
            continue
        spelled = ["a_letter" if word == "a" else word for word in words]
        aligned = _aligned(aligner, paths[name], spelled, audio / paths[name].parent.name)
        yield from (segment._replace(cluster=word) for segment, word in zip(aligned, words, strict=False))


def librispeech(source: Path, audio: Path, speakers: int | None = None) -> Iterator[Segment]:
    """Every part in the source, or its first `speakers` by name, force-aligned with its transcripts."""
    aligner, tables = Aligner(), sorted(source.glob("LibriSpeech/*/*/*/*.trans.txt"))
    chosen = sorted({table.parents[1].name for table in tables})[:speakers]
    for table in progress([table for table in tables if table.parents[1].name in chosen], "Aligning", "chapter"):
        for _, line in read_lines(table):
            name, *words = line.split()
            folder = audio / table.parents[1].name
            yield from _aligned(aligner, table.with_name(f"{name}.flac"), list(map(str.lower, words)), folder)


def _aligned(aligner: Aligner, path: Path, words: list[str], folder: Path) -> list[Segment]:
    """Return the words' times, and copy the recording to `folder` if the alignment succeeded."""
    samples, rate = read_sound(path)
    require(rate == 16000, f"{path}: expected a recording at 16 kHz")
    pcm = np.rint(samples * 2**15).astype(np.int16)
    if segments := aligner(path.stem, pcm, words):
        write_sound(folder / f"{path.stem}.flac", pcm, rate)
    else:
        log.warning("Leaving out %s, which could not be aligned", path.stem)
    return segments


def mboshi(source: Path, audio: Path) -> Iterator[Segment]:
    """The training part, renamed and compressed as Opus."""
    log.warning("The corpus's own word times, in words.wrd, are about 66 ms late; boundary scores on them mislead")
    table = source / "ZRC_scoring" / "mboshi" / "alignment_mb" / "alignment_word.txt"
    aligned, counts = read_alignments(table).by_utterance(), Counter[str]()
    for path in progress(sorted(source.glob("full_corpus_newsplit/train/*.wav")), "Encoding", "utterance"):
        words, (samples, rate) = aligned.get(canonical(path.stem)), read_sound(path)
        if not words or words[-1].end > len(samples) / rate + 0.02:
            log.warning("Leaving out %s, which has no usable alignment", path.stem)
            continue
        speaker = path.stem.partition("_")[0]
        name = f"{speaker}_{counts[speaker]:04d}"
        counts[speaker] += 1
        write_opus(audio / speaker / f"{name}.opus", samples, rate)
        yield from (word._replace(utterance=name) for word in words)


def grid(source: Path, audio: Path) -> Iterator[Segment]:
    """The sound of the first speaker's videos, with the corpus's word times."""
    for video in progress(sorted(source.glob("data/s1/*.mpg")), "Encoding", "utterance"):
        write_opus(audio / "s1" / f"{video.stem}.opus", *read_sound(video))
        for place, line in read_lines(source / "data" / "alignments" / "s1" / f"{video.stem}.align"):
            require(len(cells := line.split()) == 3, f"{place}: expected a start, an end and a word")
            start, end = interval(cells[0], cells[1], place)
            if cells[2] not in ("sil", "sp"):
                yield Segment(video.stem, start / _GRID_TICKS, end / _GRID_TICKS, cells[2])
