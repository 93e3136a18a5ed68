"""Unit vectors of spans, for the stages that compare spans with each other."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.fitted import Fitted
from torchseg._support.pca import principal_components
from torchseg.spans import Spans, batches, slice_means

_FIT_SPANS = 20_000


class Slices(Fitted):
    """The means of a span's equal slices, reduced to principal components.

    `whitening` runs from 0, which keeps the components' variances, to 1, which makes them equal.
    """

    mean: Tensor
    components: Tensor

    def __init__(self, slices: int, dim: int, whitening: float = 0.5) -> None:
        super().__init__("mean", "components")
        self.slices, self.dim, self.whitening = slices, dim, whitening

    def fit(self, frames: Tensor, spans: Spans) -> "Slices":
        spans = spans[:: 1 + len(spans) // _FIT_SPANS]
        sample = torch.cat([self._means(frames, spans[batch]) for batch in batches(len(spans), 2048)])
        self.mean = sample.mean(0)
        self.components = principal_components(sample - self.mean, self.dim, self.whitening)
        return self

    def forward(self, frames: Tensor, spans: Spans) -> Tensor:
        """(frame, feature) -> (span, dim)."""
        vectors = frames.new_empty(len(spans), self.components.shape[1])
        for batch in batches(len(spans), 2048):
            vectors[batch] = normalize((self._means(frames, spans[batch]) - self.mean) @ self.components)
        return vectors

    def _means(self, frames: Tensor, spans: Spans) -> Tensor:
        return slice_means(frames, spans, self.slices).flatten(1)
