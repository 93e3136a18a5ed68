"""Spans as the principal components of the means of their slices, for `Downsample` and for many stages."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.arithmetic import has_gradient, product
from torchseg._support.fitted import Fitted
from torchseg._support.pca import principal_components
from torchseg._support.settings import Settings, positive, share
from torchseg._support.threads import thread_map
from torchseg.spans import Spans, batches, slice_means

FIT_SPANS = 20_000  # a sample of this size is enough for the principal components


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
        sample = spans[:: 1 + len(spans) // FIT_SPANS]
        self.mean, self.components = fit_projection(frames, sample, self.settings, batch=2048)
        return self

    def forward(self, frames: Tensor, spans: Spans) -> Tensor:
        """(frame, feature) -> (span, dim)."""
        vectors = project(frames, spans, self.settings.count, self.mean, self.components, batch=2048)
        return normalize(vectors, out=vectors)

    def fit_transform(self, frames: Tensor, spans: Spans) -> Tensor:
        return self.fit(frames, spans)(frames, spans)


def fit_projection(
    frames: Tensor, spans: Spans, settings: SliceSettings, batch: int, randomised: bool = False
) -> tuple[Tensor, Tensor]:
    """The mean of the spans' slices, and their principal components. `batch` spans are sliced at once."""
    sample = torch.cat([slice_means(frames, spans[rows], settings.count) for rows in batches(len(spans), batch)])
    mean = sample.flatten(1).mean(0)
    return mean, principal_components(sample.flatten(1) - mean, settings.dim, settings.whitening, randomised)


def project(frames: Tensor, spans: Spans, slices: int, mean: Tensor, components: Tensor, batch: int) -> Tensor:
    """(frame, feature) -> (span, dim), by the result of `fit_projection`."""
    vectors = frames.new_empty(len(spans), components.shape[1])

    def fill(rows: slice) -> None:
        vectors[rows] = product(slice_means(frames, spans[rows], slices).flatten(1).sub_(mean), components)

    in_turn = not frames.is_cpu or has_gradient(frames) or has_gradient(components)
    list((map if in_turn else thread_map)(fill, batches(len(spans), batch)))
    return vectors
