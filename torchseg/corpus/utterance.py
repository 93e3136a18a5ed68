"""An utterance: a named part of an audio file, with its speaker."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchseg.corpus import audio
from torchseg.corpus.audio.levels import LEAST_LEVEL, gain_for, level_of
from torchseg.errors import AudioError, TorchsegError

MAX_FILE_HOURS = 48
SAMPLE_RATES = range(4_000, 384_001)
# These are whole seconds, which line up with samples and frames at any usual rate.
BLOCK_SECONDS = 60
_CONTEXT_SECONDS = 1


@dataclass(frozen=True)
class Block:
    """Part of an utterance. The waveform has context on both sides of `[start, end)`, where there is any."""

    utterance: str
    waveform: Tensor
    sample_rate: int
    offset: float  # the time of the waveform's first sample; all times are seconds from the utterance's start
    start: float
    end: float
    gain: float = 1.0  # by which the waveform was amplified

    def rows(self, frame_rate: float) -> range:
        """The utterance's frames that this block is responsible for."""
        return range(int(self.start * frame_rate + 1e-6), int(self.end * frame_rate + 1e-6))


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    path: Path
    start: float = 0.0  # seconds in the file
    end: float = math.inf
    channel: int | None = None  # from 0; without one, all are mixed
    sample_rate: int = 0  # the file's rate; `probed` fills in this field and the next three
    file_duration: float = 0.0
    channels: int = 1
    fault: str = ""  # a defect of the file or the times that did not prevent reading
    recording: str = ""  # the file's name in a manifest
    digest: str = ""  # of the file when it was segmented, if a run's table says so

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def own_channel(self) -> int | None:
        """The utterance's channel, or None if its file has only one or all are mixed."""
        return self.channel if self.channels > 1 else None

    @property
    def side(self) -> str:
        """The text ", channel N" to append to a name, or "" unless the utterance is one channel of several."""
        return "" if self.own_channel is None else f", channel {self.channel}"

    def probed(self) -> "Utterance":
        """Return a copy with the file's rate, channels and duration filled in, and its end clipped to the file."""
        source = audio.probe(self.path)
        rate, channels, length = source.rate, source.channels, source.samples / source.rate
        faults = {
            f"its sample rate, {rate} Hz, is outside 4 to 384 kHz": rate not in SAMPLE_RATES,
            f"it is longer than the limit of {MAX_FILE_HOURS} hours": length > MAX_FILE_HOURS * 3600,
            f"it has no channel {self.channel} for '{self.id}'": not 0 <= (self.channel or 0) < channels,
            f"'{self.id}' starts at {self.start} s, after the file's end": self.start >= length,
        }
        for message, found in faults.items():
            if found:
                raise AudioError(f"{self.path}: {message}")
        late = f"'{self.id}' ends at {self.end:g} s, and the file at {length:.1f} s" * (
            length + 1 < self.end < math.inf
        )
        known = replace(self, sample_rate=rate, channels=channels, file_duration=length)
        steady = audio.steady_channels(self.path) if self.channel is None else []
        buzz = [
            f"channel {own} (from 0) is a steady sound such as timecode or a buzz, and is left out" for own in steady
        ]
        return replace(known, end=min(self.end, length), fault="; ".join(filter(None, [source.fault or late, *buzz])))

    def read(self, start: float, end: float, sample_rate: int) -> Tensor:
        """Mono samples between two times in the file."""
        first, last = round(max(start, self.start) * self.sample_rate), round(min(end, self.end) * self.sample_rate)
        waveform = torch.from_numpy(audio.read(self.path, first, max(last - first, 0), self.channel))
        if len(waveform) == 0:
            return waveform
        # Remove any DC offset, which resampling would turn into a click at both ends.
        return resampled(waveform - waveform.mean(), self.sample_rate, sample_rate)

    def blocks(self, sample_rate: int) -> Iterator[Block]:
        """A very quiet utterance is amplified, by one factor throughout."""
        gain = 0.0
        for block in self._blocks(sample_rate):
            if not gain:
                level, rest = level_of(block.waveform.numpy()), islice(self._blocks(sample_rate), 1, None)
                while level < LEAST_LEVEL and block.end < self.duration and (later := next(rest, None)):
                    level = max(level, level_of(later.waveform.numpy()))
                gain = gain_for(level)
            yield block if gain == 1 else replace(block, waveform=gain * block.waveform, gain=gain)

    def _blocks(self, sample_rate: int) -> Iterator[Block]:
        for start in range(0, math.ceil(self.duration), BLOCK_SECONDS):
            offset, end = max(start - _CONTEXT_SECONDS, 0), min(start + BLOCK_SECONDS, self.duration)
            waveform = self.read(self.start + offset, self.start + end + _CONTEXT_SECONDS, sample_rate)
            end = min(end, offset + len(waveform) / sample_rate)  # an MP3's header may overstate its length
            if end > start:
                yield Block(self.id, waveform, sample_rate, offset, start, end)


def torchaudio() -> Any:
    """Import torchaudio, whose binaries load only beside the kind of torch that they were built for."""
    try:
        import torchaudio
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).strip().splitlines()[0]
        message = f"torchaudio does not load beside torch {torch.__version__} ({cause})"
        raise TorchsegError(f"{message}; reinstall both from the same package index") from error
    return torchaudio


def resampled(waveform: Tensor, source: int, target: int) -> Tensor:
    return waveform if source == target else _resampler(source, target)(waveform)


@lru_cache
def _resampler(source: int, target: int) -> torch.nn.Module:
    # A sharp filter, so that resampled files keep the same band as those recorded at the target rate.
    options = {"lowpass_filter_width": 32, "resampling_method": "sinc_interp_kaiser"}
    return torchaudio().transforms.Resample(source, target, **options)
