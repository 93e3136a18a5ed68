"""Running an encoder on long audio a chunk at a time, since attention costs the square of what it sees."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchseg._support.settings import Settings, non_negative, positive


@dataclass(frozen=True)
class ChunkSettings(Settings):
    """How much audio the encoder sees at once.

    Args:
        frames: frames that are kept from each pass.
        context: further frames that the encoder sees on either side of them.
    """

    frames: int = positive(1000)
    context: int = non_negative(100)


def in_chunks(encode: Callable[[int, int], Tensor], frames: int, chunks: ChunkSettings) -> Tensor:
    """All the (frame, feature) output, where `encode(start, stop)` gives that of one range of frames."""
    parts = []
    for first in range(0, frames, chunks.frames):
        start, stop = max(first - chunks.context, 0), min(first + chunks.frames + chunks.context, frames)
        parts.append(encode(start, stop)[first - start :][: chunks.frames])
    return torch.cat(parts)
