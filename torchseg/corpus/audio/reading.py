"""Reading audio files as mono samples. The format is recognised by content, not by suffix.

libsndfile seeks exactly, but trusts the header. So it reads the files whose stated length is right, and FFmpeg reads
the rest.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import soundfile

from torchseg.corpus.audio.decoding import decoded, has_sound, packed_seconds
from torchseg.corpus.audio.headers import Raw, Tail, understated
from torchseg.corpus.audio.levels import find_steady
from torchseg.errors import AudioError

log = logging.getLogger(__name__)
# A file with one of these suffixes is reported if it cannot be read. Of two files with the same name, such as a
# recording and its video, the one with a suffix in PLAIN_SUFFIXES is used.
PLAIN_SUFFIXES = {".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".m4a", ".aif", ".aiff", ".w64", ".rf64"}
SUFFIXES = PLAIN_SUFFIXES | {
    ".aac",
    ".ac3",
    ".aifc",
    ".amr",
    ".ape",
    ".au",
    ".caf",
    ".gsm",
    ".mka",
    ".mp2",
    ".wma",
    ".wv",
}
SUFFIXES |= {".3gp", ".3ga", ".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpeg", ".mpg", ".mts", ".mxf"}
SUFFIXES |= {".ogv", ".weba", ".webm", ".wmv"}
_SCAN_SECONDS = 10
_MAX_PADDING_SAMPLES = {
    "FLAC": 1,
    "OGG": 4096,
    "MP3": 2880,
}  # by how many samples the packets may be longer than the stated length


@dataclass
class Source:
    """What a file holds, and how to read it."""

    rate: int
    samples: int
    channels: int
    raw: Raw | None = None  # set if the header understates the length
    direct: bool = True  # whether libsndfile reads the file itself, rather than a copy that FFmpeg decoded
    fault: str = ""  # a defect that did not prevent reading
    steady: list[int] | None = None  # the channels that hold a buzz or timecode; found when first needed


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES or (path.is_file() and has_sound(path))


def probe(path: Path) -> Source:
    with _named(path):
        status = path.stat()
        if not status.st_size:
            raise AudioError(f"{path}: the file is empty")
        source = _probe(path.absolute(), status.st_size, status.st_ctime_ns)
    if not source.samples:
        raise AudioError(f"{path}: holds no samples")
    return source


def read(path: Path, first: int, count: int, channel: int | None = None) -> np.ndarray:
    """Up to `count` samples from sample `first`, of one channel or of all of them mixed."""
    source = probe(path)
    with _named(path):
        try:
            samples = _read(path, source, first, count)
        except soundfile.LibsndfileError as error:  # damage that only decoding shows
            faults, source.direct = decoded(path).faults or [error.error_string], False
            log.warning("%s: %s", path, "; ".join(faults))
            samples = _read(path, source, first, count)
    if not np.isfinite(samples).all():
        raise AudioError(f"{path}: holds samples that are NaN or infinite")
    if channel is not None or samples.shape[1] == 1 or len(samples) == 0:
        return np.ascontiguousarray(samples[:, channel or 0])
    samples = np.delete(samples, steady_channels(path), 1)
    mixed, powers = samples.mean(1), samples.var(0)
    cancelled = mixed.var() < 0.1 * powers.mean() / len(powers)  # channels wired in opposite phase
    return np.ascontiguousarray(samples[:, powers.argmax()]) if cancelled else mixed


def steady_channels(path: Path) -> list[int]:
    """The channels that are left out of a mix."""
    if (source := probe(path)).steady is None:
        size = _SCAN_SECONDS * source.rate
        blocks = (_read(path, source, first, size) for first in range(0, source.samples, size))
        found = list[int]()
        with _named(path), suppress(soundfile.LibsndfileError):  # `read` deals with damage
            found = find_steady(blocks, source.rate) if source.channels > 1 else []
        source.steady = found
    return source.steady


@lru_cache(maxsize=100_000)
def _probe(path: Path, size: int, changed: int) -> Source:
    stated = 0.0
    with suppress(soundfile.LibsndfileError), soundfile.SoundFile(path) as sound:
        rate, stated = sound.samplerate, sound.frames / sound.samplerate
        if sound.format in _MAX_PADDING_SAMPLES:
            packed = packed_seconds(path)
            if packed is None or -1 <= (packed - stated) * rate <= _MAX_PADDING_SAMPLES[sound.format]:
                return Source(rate, sound.frames, sound.channels)
        elif sound.seekable() and (raw := understated(path)):
            with Tail(path, raw.offset) as file, soundfile.SoundFile(file, **raw.settings) as whole:
                fault = f"its header states {stated:.1f} s; all {whole.frames / rate:.1f} s are read"
                return Source(rate, whole.frames, sound.channels, raw, fault=fault)
        elif sound.seekable() and not sound.subtype.startswith("MPEG"):
            return Source(rate, sound.frames, sound.channels)
        stated *= sound.format == "FLAC" and sound.frames < 2**60  # the other lengths are guesses
    copy = decoded(path)
    cut = [f"it ends after {copy.samples / copy.rate:.1f} of {stated:.1f} s"] * (
        copy.samples / copy.rate < stated - 0.01
    )
    return Source(copy.rate, copy.samples, copy.channels, direct=False, fault="; ".join(copy.faults + cut))


def _read(path: Path, source: Source, first: int, count: int) -> np.ndarray:
    part = {"start": first, "frames": count, "dtype": "float32", "always_2d": True}
    if source.raw:
        with Tail(path, source.raw.offset) as file:
            return soundfile.read(file, **part, **source.raw.settings)[0]
    return soundfile.read(path, **part)[0] if source.direct else decoded(path).read(first, count)


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except soundfile.LibsndfileError as error:
        raise AudioError(f"{path}: cannot be decoded ({error.error_string.rstrip('.') or 'cut off'})") from error
    except OSError as error:
        raise AudioError(f"{path}: {error.strerror}") from error
