"""The vectors by which tokens are compared after the rounds."""

from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.neighbours import NeighbourIndex
from torchseg.embedders.slices import Slices
from torchseg.spans import Spans
from torchseg.stages.base import Embed

_SAMPLE = 2000  # tokens; enough for a median


class TokenSpace(NamedTuple):
    """Thresholds and weights are set on the means of slices, so an embedder's distances are scaled to their size."""

    vectors: Tensor  # (token, dim) of unit length
    centre: Tensor | None = None  # (dim,) what was subtracted from the embedder's vectors
    scale: float = 1.0  # multiplies cosine distances

    @classmethod
    def of(cls, frames: Tensor, tokens: Spans, slices: Slices, embed: Embed | None) -> "TokenSpace":
        """The embedder's space or, without one, that of the slices. They are fitted to these tokens."""
        sliced = slices.fit_transform(frames, tokens)
        if embed is None:
            return cls(sliced)
        embedded = embed(frames, tokens)
        vectors = normalize(embedded - (centre := embedded.mean(0)))
        return cls(vectors, centre, _usual_distance(sliced) / _usual_distance(vectors))


def _usual_distance(vectors: Tensor) -> float:
    """The median cosine distance from a token to its nearest."""
    found = NeighbourIndex(vectors).nearest(vectors[:: 1 + len(vectors) // _SAMPLE], 2)
    return max(1 - float(np.median(found.similarity[:, -1])), 1e-6)
