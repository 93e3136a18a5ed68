"""The simplest embedder: a few averaged slices of the span."""

import torch
from torch import Tensor

from torchseg.embedders.base import SharedWorkEmbedder, numpy_random
from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans, batches, slice_means

_FIT_SPANS = 20_000


class Downsample(SharedWorkEmbedder):
    """Averages equal slices of a span, and keeps their principal components.

    Args:
        slices: per span.
        dim: principal components to keep.
    """

    mean: Tensor
    components: Tensor

    def __init__(self, slices: int = 10, dim: int = 50) -> None:
        super().__init__("mean", "components")
        require_positive(slices=slices, dim=dim)
        self.slices, self.dim = slices, dim

    def fit(self, speech: Speech, lattice: Lattice, previous: Segmentation | None) -> None:
        count = min(_FIT_SPANS, 2**26 // (self.slices * speech.frames.shape[1]))
        sample = slice_means(speech.frames, lattice.sample(count, numpy_random()), self.slices).flatten(1)
        mean = sample.mean(0)
        components = torch.pca_lowrank(sample - mean, min(2 * self.dim, *sample.shape), center=False, niter=4)[2]
        self.mean, self.components = mean.to(self.mean), components[:, : self.dim].contiguous().to(self.mean)

    def embed_spans(self, frames: Tensor, spans: Spans) -> Tensor:
        parts = (slice_means(frames, spans[batch], self.slices).flatten(1) for batch in batches(len(spans), 4096))
        return torch.cat([(part - self.mean) @ self.components for part in parts])
