"""Reading a source's recordings, and writing the corpus's."""

from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.signal import resample_poly

from torchseg.corpus import audio

_OPUS_RATE = 16_000


def read_sound(path: Path) -> tuple[np.ndarray, int]:
    source = audio.probe(path)
    return audio.read(path, 0, source.samples).astype(float), source.rate


def write_sound(path: Path, samples: np.ndarray, rate: int, **options: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **options)


def write_opus(path: Path, samples: np.ndarray, rate: int) -> None:
    resampled = resample_poly(samples, _OPUS_RATE, rate).clip(-1, 1)
    write_sound(path, resampled, _OPUS_RATE, format="OGG", subtype="OPUS", compression_level=0.9)
