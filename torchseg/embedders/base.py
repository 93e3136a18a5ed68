"""The interface of embedders."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchseg._support.fitted import Fitted
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans, batches


@dataclass(frozen=True)
class FitEstimate:
    """What `estimate_fit` returns. An embedder that is slow to fit has that method, so its round can be forecast."""

    stand_in: "Embedder"  # ready to run, as slow as the fitted embedder, and with as many dimensions
    seconds: float  # the time that fitting will take
    memory: int  # bytes that it will need


class Embedder(Fitted):
    """Maps a span of frames to a vector. Only `forward` is required; the framework adds noise and unit length."""

    def forward(self, segments: Tensor, lengths: Tensor) -> Tensor:
        """(batch, time, feature) padded with zeros, (batch,) -> (batch, dim)."""
        raise NotImplementedError

    def embed_spans(self, frames: Tensor, spans: Spans) -> Tensor:
        """Embed many spans of (frame, feature) `frames` as (span, dim). Override it to share work between them."""
        order = np.argsort(spans.lengths, kind="stable")  # similar lengths need little padding
        parts = []
        for batch in batches(len(spans), 1024):
            segments, lengths = spans[order[batch]].padded(frames)
            parts.append(checked(self, self(segments, lengths), len(lengths)))
        return torch.cat(parts)[torch.as_tensor(np.argsort(order))]

    def fit(self, speech: Speech, lattice: Lattice, previous: Segmentation | None) -> Iterator[float] | None:
        """Learn from the corpus and the previous round's tokens (None in the first, unless cuts were prepared).

        Keep what is learnt in parameters or buffers, so that it is saved. Torch's random numbers are seeded.
        A `fit` that trains a network may yield each batch's loss, for TensorBoard.
        """
        return None


class SharedWorkEmbedder(Embedder):
    """An embedder that is defined by `embed_spans`."""

    def forward(self, segments: Tensor, lengths: Tensor) -> Tensor:
        inside = torch.arange(segments.shape[1], device=lengths.device) < lengths[:, None]
        return self.embed_spans(segments[inside], Spans.adjacent(lengths.cpu().numpy()))


def checked(embedder: Embedder, vectors: Any, count: int) -> Tensor:
    name = type(embedder).__name__
    found = tuple(vectors.shape) if isinstance(vectors, Tensor) else type(vectors).__name__
    fits = isinstance(vectors, Tensor) and vectors.ndim == 2 and len(vectors) == count and vectors.shape[1] > 0
    require(fits, f"the embedder {name} must return a tensor of shape ({count}, dim), but returned {found}")
    require(vectors.isfinite().all(), f"the embedder {name} returned NaN or infinite values")
    return vectors
