"""A corpus from whatever Python's `segment` and `search` are given."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from torch import Tensor

from torchseg.corpus.waveforms import named_waveforms, write_waveforms
from torchseg.errors import require

Samples = Tensor | np.ndarray | tuple[Tensor | np.ndarray, int]  # perhaps with their sample rate
Audio = str | Path | Sequence[str | Path] | Samples | Sequence[Samples] | Mapping[str, Samples]


@contextmanager
def as_paths(audio: Audio, sample_rate: int | None, many_channels: bool = False) -> Iterator[Path | list[Path]]:
    """Paths stay as they are. Waveforms become a folder that lasts as long as the context."""
    items = list(audio) if isinstance(audio, list | tuple) else [audio]
    if paths := [Path(own) for own in items if isinstance(own, str | os.PathLike)]:
        require(len(paths) == len(items), "give either paths or waveforms, not both")
        require(sample_rate is None, "sample_rate is only for waveforms; a file states its own")
        yield paths if isinstance(audio, list | tuple) else paths[0]
        return
    waveforms = named_waveforms(audio, sample_rate, many_channels)
    with TemporaryDirectory(prefix="torchseg-") as temporary:
        write_waveforms(waveforms, folder := Path(temporary, "waveforms"))
        yield folder
