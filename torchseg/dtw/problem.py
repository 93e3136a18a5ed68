"""What every DTW back end is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.compiled.simd import EXP_FLOOR
from torchseg.errors import require
from torchseg.spans import Spans


@dataclass
class References:
    """Sequences to align against. Keep the object between calls: a back end stores its own layout in it."""

    frames: Tensor  # (frame, feature), the sequences end to end
    lengths: np.ndarray
    layouts: dict[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        require(len(self.lengths) and self.lengths.min() > 0, "DTW needs references of at least one frame")
        require(self.lengths.sum() == len(self.frames), "the references' lengths must add up to their frames")

    @classmethod
    def cut(cls, frames: Tensor, spans: Spans) -> "References":
        return cls(frames[torch.as_tensor(spans.rows())], spans.lengths)

    def __len__(self) -> int:
        return len(self.lengths)

    def by_length(self, size: int) -> list[tuple[np.ndarray, Tensor]]:
        """Group the references by length into blocks of `size`. Each has their indices and zero-padded unit frames."""
        unit, spans = normalize(self.frames.float(), dim=1), Spans.adjacent(self.lengths)
        blocks = np.split(np.argsort(self.lengths, kind="stable"), np.arange(size, len(self), size))
        return [(block, spans[block].padded(unit)[0]) for block in blocks]


@dataclass(frozen=True)
class Projection:
    """Turns costs into `exp(-cost² / 2 width²) @ weights`, so that the (span, reference) matrix is never stored."""

    width: float
    weights: Tensor  # (reference, dim)

    def kernel(self, costs: Tensor) -> Tensor:
        return (costs / self.width).square_().mul_(-0.5).clamp_(min=EXP_FLOOR).exp_()


@dataclass(frozen=True)
class Problem:
    frames: Tensor  # (frame, feature), each of unit length or zero
    spans: Spans  # sorted by start, then end
    references: References
    double_diagonal: bool
    quantise: bool
    projection: Projection | None


Backend = Callable[[Problem], Tensor]
