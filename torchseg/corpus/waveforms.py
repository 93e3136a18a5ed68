"""Audio that is given in memory. It is written to WAV files without loss, and then read like any other."""

import hashlib
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io.wavfile
import torch
from torch import Tensor

from torchseg._support.files import replacing
from torchseg._support.text import canonical
from torchseg.corpus.utterance import SAMPLE_RATES
from torchseg.errors import TorchsegError, require

_FULL_SCALE = {"int16": 2**15, "int32": 2**31}


class Waveform(NamedTuple):
    samples: np.ndarray  # (sample, channel) float32
    rate: int


def is_waveform(value: object) -> bool:
    """A tensor or an array, perhaps paired with its sample rate, as torchaudio and soundfile give it."""
    is_pair = isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], Real)
    return isinstance(value[0] if isinstance(value, tuple) and is_pair else value, Tensor | np.ndarray)


def named_waveforms(given: Any, sample_rate: int | None, many_channels: bool = False) -> dict[str, Waveform]:
    """From one waveform, a list or a mapping. Those without names are numbered from 0, with equally many digits."""
    given = [given] if is_waveform(given) else given
    if isinstance(given, list | tuple):
        given = {str(number).zfill(len(str(len(given) - 1))): own for number, own in enumerate(given)}
    kinds = "a path, a tensor or an array, a list of either, or a mapping from names to waveforms"
    require(isinstance(given, Mapping), f"audio must be {kinds}, not {type(given).__name__}")
    require(given, "no audio was given")
    found = {_checked_name(name): _waveform(name, own, sample_rate, many_channels) for name, own in given.items()}
    distinct = len({name.casefold() for name in found}) == len(given)
    require(distinct, "two waveforms' names differ only in case or in how an accent is encoded")
    return found


def write_waveforms(waveforms: Mapping[str, Waveform], folder: Path) -> None:
    """A name such as "speaker/utterance" makes a subfolder, and so a speaker."""
    for name, (samples, rate) in waveforms.items():
        with replacing(folder / f"{name}.wav") as file:
            scipy.io.wavfile.write(file, rate, samples)  # libsndfile would add the date, and so defeat the cache


def digest_of(waveforms: Mapping[str, Waveform]) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for name, (samples, rate) in sorted(waveforms.items()):
        digest.update(repr((name, rate, samples.shape)).encode())
        digest.update(samples.data)
    return digest.hexdigest()


def _checked_name(name: object) -> str:
    parts = (text := canonical(str(name))).split("/")
    is_plain = text.isprintable() and "\\" not in text and all(part and not part.startswith(".") for part in parts)
    require(is_plain, f"the waveform {text!r} needs a name that a file could have, such as 'speaker/utterance'")
    return text


def _waveform(name: object, given: Any, rate: Any, many_channels: bool) -> Waveform:
    place = f"the waveform '{name}'"
    require(is_waveform(given), f"{place} must be a tensor or an array, not {type(given).__name__}")
    given, rate = given if isinstance(given, tuple) else (given, rate)
    require(rate is not None, f"{place} needs its sample_rate")
    is_usual = isinstance(rate, Real) and rate == int(rate) and int(rate) in SAMPLE_RATES  # type: ignore[call-overload]
    require(is_usual, f"{place}: the sample rate must be a whole number from 4000 to 384000, not {rate!r}")
    if isinstance(given, Tensor):
        given = (given.float() if torch.is_floating_point(given) else given).detach().cpu().numpy()
    if given.dtype.kind != "f" and given.dtype.name not in _FULL_SCALE:
        raise TorchsegError(f"{place} must hold floats, int16 or int32, not {given.dtype}")
    require(given.ndim in (1, 2) and given.size, f"{place} must be (sample,) or (channel, sample), not {given.shape}")
    samples = given[:, None] if given.ndim == 1 else given.T if len(given) < given.shape[1] else given
    advice = "give a batch as a list, and mix channels yourself or set speaker_per_channel"
    require(samples.shape[1] <= 2 or many_channels, f"{place} has the shape {given.shape}; {advice}")
    samples = np.ascontiguousarray(samples, np.float32)
    require(np.isfinite(samples).all(), f"{place} holds samples that are NaN or infinite")
    return Waveform(samples / scale if (scale := _FULL_SCALE.get(given.dtype.name)) else samples, int(rate))
