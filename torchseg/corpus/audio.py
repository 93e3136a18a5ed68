"""Reading audio files of any ordinary kind as mono samples."""

import io
import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from torchseg.errors import TorchsegError

SUFFIXES = {".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".m4a", ".aif", ".aiff", ".w64", ".rf64"}
_EXTRA = "install torchseg's `codecs` extra (pip install av)"


class AudioError(TorchsegError):
    """A file that is empty or cannot be decoded."""


def probe(path: Path) -> tuple[int, int, int]:
    """A file's sample rate, number of samples and number of channels."""
    with _open(path) as file:
        if file.frames == 0:
            raise AudioError(f"{path}: holds no samples")
        if file.frames > 2**60:
            raise AudioError(f"{path}: is cut off, or does not state its length")
        return file.samplerate, file.frames, file.channels


def read(path: Path, first: int, count: int, channel: int | None = None) -> np.ndarray:
    """Up to `count` samples from sample `first`, of one channel or of all of them mixed."""
    with _open(path) as file:
        if first:
            file.seek(min(first, file.frames))
        samples = file.read(count, dtype="float32", always_2d=True)
    if not np.isfinite(samples).all():
        raise AudioError(f"{path}: holds samples that are NaN or infinite")
    if channel is not None or samples.shape[1] == 1 or len(samples) == 0:
        return np.ascontiguousarray(samples[:, channel or 0])
    mixed, powers = samples.mean(1), samples.var(0)
    cancelled = mixed.var() < 0.1 * powers.mean() / len(powers)  # channels wired in opposite phase
    return np.ascontiguousarray(samples[:, powers.argmax()]) if cancelled else mixed


@contextmanager
def _open(path: Path) -> Iterator[soundfile.SoundFile]:
    try:
        with path.open("rb") as file:
            head = file.read(1024)
            patch = _wav_length_patch(file) if head[:4] == b"RIFF" and head[8:12] == b"WAVE" else None
        if not head:
            raise AudioError(f"{path}: the file is empty")
        if patch:
            with _Patched(path, *patch) as patched, soundfile.SoundFile(patched) as sound:
                yield sound
        elif head[4:8] == b"ftyp" or (head.startswith(b"NIST_1A") and b"shorten" in head):
            decoded = _decode(path, path.stat().st_mtime_ns)
            with soundfile.SoundFile(Path(decoded.name) / "audio.w64") as sound:
                yield sound
        else:
            with soundfile.SoundFile(path) as sound:
                yield sound
    except soundfile.LibsndfileError as error:
        raise AudioError(f"{path}: cannot be decoded ({error.error_string.rstrip('.') or 'cut off'})") from error
    except OSError as error:
        raise AudioError(f"{path}: {error.strerror}") from error


def _wav_length_patch(file: io.BufferedReader) -> tuple[int, bytes] | None:
    """Where and how to mend a header that states too few samples, as a recorder that lost power leaves it."""
    size, at = file.seek(0, io.SEEK_END), 12

    def chunk(position: int) -> tuple[bytes, int]:
        file.seek(position)
        return struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))

    def is_metadata(position: int) -> bool:
        name, length = chunk(position)
        fits = re.fullmatch(rb"[\w ]{4}", name) and position + 8 + length <= size
        return bool(fits) or name[:3] in (b"ID3", b"TAG")

    while at + 8 <= size:
        name, length = chunk(at)
        end = at + 8 + length
        if name == b"data":
            intact = end + 8 > size or is_metadata(end) or is_metadata(end + length % 2)
            return None if intact else (at + 4, struct.pack("<I", min(size - at - 8, 2**32 - 1)))
        at = end + length % 2
    return None


class _Patched(io.FileIO):
    """A file that reads as if some bytes were different. The file itself is left alone."""

    def __init__(self, path: Path, position: int, patch: bytes) -> None:
        super().__init__(path)
        self.patch = dict(enumerate(patch, position))

    def readinto(self, buffer: Any) -> int:
        first = self.tell()
        count = super().readinto(buffer) or 0
        for position, byte in self.patch.items():
            if first <= position < first + count:
                buffer[position - first : position - first + 1] = bytes([byte])
        return count


@lru_cache(maxsize=4)
def _decode(path: Path, modified: int) -> tempfile.TemporaryDirectory:
    """Decode what libsndfile cannot into a temporary file, which allows exact seeks in bounded memory."""
    try:
        import av
    except ImportError:
        # Not an AudioError: the file is sound, so skipping it would lose data.
        raise TorchsegError(f"{path}: to read M4A or shorten-compressed SPHERE, {_EXTRA}") from None
    folder = tempfile.TemporaryDirectory(prefix="torchseg-")
    try:
        with av.open(str(path)) as container:
            stream, planar = container.streams.audio[0], av.AudioResampler(format="fltp")
            with soundfile.SoundFile(f"{folder.name}/audio.w64", "w", stream.rate, stream.channels, "FLOAT") as out:
                for frame in container.decode(stream):
                    for converted in planar.resample(frame):
                        out.write(converted.to_ndarray().T)
    except (av.FFmpegError, IndexError) as error:
        raise AudioError(f"{path}: cannot be decoded ({getattr(error, 'strerror', 'no audio stream')})") from error
    return folder
