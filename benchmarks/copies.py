"""Altered copies of a corpus made by `torchseg prepare`. Each is made once."""

import subprocess
from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import butter, fftconvolve, lfilter, resample_poly, sosfiltfilt

from torchseg import Segmentation
from torchseg._support.files import write_text
from torchseg.corpus.annotations.alignments import read_alignments
from torchseg.spans import runs


def files_of(corpus: Path) -> list[Path]:
    return sorted(corpus.glob("audio/*/*"))


def _copy(
    corpus: Path, files: Iterable[Path], out: Path, make: Callable[[Path, Path], object], stretch: float = 1
) -> Path:
    if not (out / "words.wrd").exists():
        words, kept = read_alignments(corpus / "words.wrd").by_utterance(), []
        for source in files:
            target = out / source.relative_to(corpus)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            make(source, target)
            kept += [(name, start * stretch, end * stretch, word) for name, start, end, word in words[source.stem]]
        write_words(out, Segmentation.of(kept))
    return out


def write_words(out: Path, words: Segmentation) -> None:
    """Call it last, since the file marks a copy as complete."""
    write_text(out / "words.wrd", "".join(f"{name} {start:.3f} {end:.3f} {word}\n" for name, start, end, word in words))


def subset(corpus: Path, files: Iterable[Path], out: Path) -> Path:
    return _copy(corpus, files, out, lambda source, target: target.symlink_to(source.resolve()))


def stretched(corpus: Path, factor: float, out: Path) -> Path:
    """At the same pitch; needs sox."""

    def make(source: Path, target: Path) -> None:
        subprocess.run(["sox", "-V1", "-R", source, target, "tempo", "-s", str(1 / factor)], check=True)

    return _copy(corpus, files_of(corpus), out, make, factor)


def noisy(corpus: Path, decibels: float, out: Path) -> Path:
    """With white noise this far below each file's power."""
    random = np.random.default_rng(0)

    def make(source: Path, target: Path) -> None:
        samples, rate = soundfile.read(source)
        soundfile.write(
            target, (samples + random.normal(0, samples.std() / 10 ** (decibels / 20), len(samples))).clip(-1, 1), rate
        )

    return _copy(corpus, files_of(corpus), out, make)


def reverberant(corpus: Path, seconds: float, out: Path) -> Path:
    """In a room whose echo is as strong as the direct sound, and falls by 60 dB in this time."""
    random = np.random.default_rng(0)

    def make(source: Path, target: Path) -> None:
        samples, rate = soundfile.read(source)
        echo = random.standard_normal(length := round(seconds * rate)) * np.logspace(0, -3, length)
        heard = samples + fftconvolve(samples, echo / np.linalg.norm(echo))[: len(samples)]
        soundfile.write(target, heard * abs(samples).max() / abs(heard).max(), rate)

    return _copy(corpus, files_of(corpus), out, make)


def telephone(corpus: Path, out: Path) -> Path:
    """From 300 to 3,400 Hz."""

    def make(source: Path, target: Path) -> None:
        samples, rate = soundfile.read(source)
        band = butter(4, (300, 3400), "bandpass", fs=rate, output="sos")
        soundfile.write(target, sosfiltfilt(band, samples).clip(-1, 1), rate)

    return _copy(corpus, files_of(corpus), out, make)


def in_other_voices(corpora: list[Path], hours: float, out: Path) -> Path:
    """About so many hours of copies, at 16 kHz. Every five minutes are a speaker, with a speed and a channel."""
    if not (out / "words.wrd").exists():
        random, moved, turns = np.random.default_rng(0), [], list[list[Path]]()
        words = {name: own for c in corpora for name, own in read_alignments(c / "words.wrd").by_utterance().items()}
        lengths = {path: soundfile.info(path).duration for corpus in corpora for path in files_of(corpus)}
        for _, group in groupby(lengths, lambda path: path.parent):
            files = list(group)
            turns += [files[first:stop] for first, stop in runs(np.cumsum([lengths[path] for path in files]) // 300)]
        copies = np.diff(np.rint(np.linspace(0, len(turns) * hours * 3600 / sum(lengths.values()), len(turns) + 1)))
        for number, (files, count) in enumerate(zip(turns, copies.astype(int), strict=True)):
            originals = {path.stem: soundfile.read(path, dtype="float32")[0] for path in files}
            for speaker in (f"{number:03}-{copy}" for copy in range(count)):
                (out / "audio" / speaker).mkdir(parents=True, exist_ok=True)
                percent, tilt, decibels = random.integers(88, 113), random.uniform(-0.6, 0.6), random.uniform(20, 40)
                for name, samples in originals.items():
                    sound = lfilter([1, tilt], 1, resample_poly(samples, percent, 100))
                    sound += sound.std() / 10 ** (decibels / 20) * random.standard_normal(len(sound))
                    soundfile.write(out / "audio" / speaker / f"{speaker}-{name}.wav", sound / abs(sound).max(), 16000)
                    times = ((start * percent / 100, end * percent / 100, word) for _, start, end, word in words[name])
                    moved += [(f"{speaker}-{name}", *own) for own in times]
        write_words(out, Segmentation.of(moved))
    return out
