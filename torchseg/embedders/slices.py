"""Unit vectors of spans, for the stages that compare spans with each other."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.fitted import Fitted
from torchseg._support.pca import principal_components
from torchseg._support.settings import Settings, positive, share
from torchseg.spans import Spans, batches, slice_means

_FIT_SPANS = 20_000  # a sample of this size is enough for the principal components


@dataclass(frozen=True)
class SliceSettings(Settings):
    """A span is described by the means of its equal slices, reduced to principal components.

    Args:
        count: slices in a span.
        dim: principal components to keep.
        whitening: 0 keeps the components' variances, and 1 makes them equal.
    """

    count: int = positive(4)
    dim: int = positive(128)
    whitening: float = share(0.5)


class Slices(Fitted):
    """Turns spans into unit vectors, as its settings describe."""

    mean: Tensor
    components: Tensor

    def __init__(self, settings: SliceSettings) -> None:
        super().__init__("mean", "components")
        self.settings = settings

    def fit(self, frames: Tensor, spans: Spans) -> "Slices":
        spans = spans[:: 1 + len(spans) // _FIT_SPANS]
        sample = torch.cat([self._means(frames, spans[batch]) for batch in batches(len(spans), 2048)])
        self.mean = sample.mean(0)
        self.components = principal_components(sample - self.mean, self.settings.dim, self.settings.whitening)
        return self

    def forward(self, frames: Tensor, spans: Spans) -> Tensor:
        """(frame, feature) -> (span, dim)."""
        vectors = frames.new_empty(len(spans), self.components.shape[1])
        for batch in batches(len(spans), 2048):
            vectors[batch] = normalize((self._means(frames, spans[batch]) - self.mean) @ self.components)
        return vectors

    def fit_transform(self, frames: Tensor, spans: Spans) -> Tensor:
        return self.fit(frames, spans)(frames, spans)

    def _means(self, frames: Tensor, spans: Spans) -> Tensor:
        return slice_means(frames, spans, self.settings.count).flatten(1)
