"""Decoding with FFmpeg, for files that libsndfile cannot read in full."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.audio.stream import AudioStream
from av.container import InputContainer

from torchseg._support import scratch
from torchseg._support.text import counted
from torchseg.errors import AudioError, TorchsegError

# Only containers that hold their own sound: a playlist would open other files and hosts.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dss,dv,eac3,flac,flv,gsm,loas,matroska,mov,mp3,mpeg,mpegts,mxf,nistsphere,"
    "ogg,rm,shn,tta,voc,w64,wav,wv"
)
# Before version 19, PyAV refuses tags that are not UTF-8 unless it is told otherwise.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
_MIN_GAP_SECONDS = 0.1  # a shorter gap between undamaged packets is jitter in their time stamps
_MAX_GAP_SECONDS = 60.0  # gaps beyond this total are taken for wrong time stamps, and are not filled
# The oldest decoded copies are deleted while both of these limits are exceeded.
_KEPT_BYTES = 2e9
_KEPT_FILES = 4
_OPEN_FILES = 100  # each copy holds one open, and macOS allows 256


class Decoded:
    """A decoded temporary copy, which allows exact seeks in bounded memory. `faults` lists the original's defects."""

    def __init__(self, path: Path) -> None:
        self.faults, self.samples, self._reading = list[str](), 0, threading.Lock()
        with _blaming_the_disk(path):
            self._file = scratch.unnamed_file()
        weakref.finalize(self, self._file.close)
        with _opened(path) as container:
            for samples, rate in self._blocks(container):
                self.rate, self.channels, self.samples = rate, samples.shape[1], self.samples + len(samples)
                with _blaming_the_disk(path):
                    scratch.append(self._file, samples)
        if not self.samples:
            raise AudioError(f"{path}: holds no samples that can be decoded")
        self.size = self.samples * self.channels * 4

    def read(self, first: int, count: int) -> np.ndarray:
        """(sample, channel)"""
        with self._reading:
            self._file.seek(min(first, self.samples) * self.channels * 4)
            count = max(min(count, self.samples - first), 0)
            return np.fromfile(self._file, np.float32, count * self.channels).reshape(-1, self.channels)

    def _blocks(self, container: InputContainer) -> Iterator[tuple[np.ndarray, int]]:
        """Yield (sample, channel) arrays and their rate, in the format of the first frame. Gaps become silence."""
        expected, gaps, first, kind = (container.start_time or 0) / av.time_base, [], None, None
        for frame, after_damage in self._frames(container):
            first = first or frame
            rate, channels = first.rate, first.layout.nb_channels
            if kind != (kind := (frame.format.name, frame.layout.name, frame.rate)):  # as where files were joined
                resampler = av.AudioResampler("flt", first.layout, rate)
            gap = 0 if frame.time is None else frame.time - expected
            if gap > (0.002 if after_damage else _MIN_GAP_SECONDS):
                gaps += [gap] * (frame is not first)
                yield (
                    np.zeros((round(gap * rate) if sum(gaps) + gap < _MAX_GAP_SECONDS else 0, channels), np.float32),
                    rate,
                )
            expected, frame.pts = expected + gap + frame.samples / frame.rate, None
            for converted in resampler.resample(frame):
                yield converted.to_ndarray().reshape(-1, channels), rate
        if gaps:
            shifted = ", and later times may be early" * (sum(gaps) >= _MAX_GAP_SECONDS)
            self.faults.append(f"{sum(gaps):.2f} s are missing{shifted}")

    def _frames(self, container: InputContainer) -> Iterator[tuple[av.AudioFrame, bool]]:
        """Each frame, and whether the packet before it was damaged."""
        stream, damaged, reported = container.streams.audio[0], 0, 0
        if len(container.streams.audio) > 1:
            self.faults.append(f"only the first of {len(container.streams.audio)} sound tracks is read")
        if stream.codec_context.name == "flac":
            stream.codec_context.options = {"err_detect": "crccheck+explode"}
        for packet in _packets(container, stream, self.faults):
            try:
                frames = packet.decode()
            except av.FFmpegError:
                frames, damaged = [], damaged + 1
            for frame in frames:
                yield frame, reported < (reported := damaged)  # type: ignore[misc]
        if damaged:
            self.faults.append(f"{counted(damaged, 'damaged packet')} passed over")


_recent, _lock = dict[tuple[Path, int], Decoded](), threading.Lock()


def decoded(path: Path) -> Decoded:
    key = path.absolute(), path.stat().st_ctime_ns
    found = _recent.get(key) or Decoded(path)
    with _lock:
        _recent.pop(key, None)
        _recent[key] = found
        while len(_recent) > (_KEPT_FILES if sum(own.size for own in _recent.values()) > _KEPT_BYTES else _OPEN_FILES):
            del _recent[next(iter(_recent))]
    return found


def has_sound(path: Path) -> bool:
    """Whether the file's first packets decode. Other data can be mistaken for MP3, but then fails to decode."""
    with suppress(AudioError, OSError), _opened(path) as container:
        frames = (frame for packet in container.demux(audio=0) for frame in packet.decode())
        return bool(list(zip(range(3), frames, strict=False)))
    return False


def packed_seconds(path: Path) -> float | None:
    """Sum the packets' durations, without decoding or trusting the header. Return None if FFmpeg cannot tell."""
    with suppress(AudioError), _opened(path) as container:
        stream = container.streams.audio[0]
        lengths = [packet.duration or 0 for packet in _packets(container, stream, [])]
        return sum(own for own in lengths if own < 2**31) * float(stream.time_base or 0)  # Ogg's last may wrap around
    return None


def _packets(container: InputContainer, stream: AudioStream, faults: list[str]) -> Iterator[av.Packet]:
    try:
        yield from container.demux(stream)
    except (av.FFmpegError, IndexError) as error:
        faults.append(f"its end cannot be read ({getattr(error, 'strerror', 'another stream begins')})")


@contextmanager
def _blaming_the_disk(audio: Path) -> Iterator[None]:
    """A full disk is no fault of the audio, so the file must not be skipped."""
    try:
        yield
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}, while writing a decoded copy of {audio}"
        raise TorchsegError(
            f"{problem}; free some space, or choose another folder with TMPDIR or --hardware.cache"
        ) from error


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"}
    try:
        with av.open(f"file:{path}", container_options=options, **_ANY_TAGS) as container:
            if not container.streams.audio or not container.streams.audio[0].codec_context:
                raise AudioError(f"{path}: has no sound track of a known kind")
            yield container
    except av.FFmpegError as error:
        raise AudioError(f"{path}: cannot be decoded ({error.strerror})") from error
