"""The simplest embedder: a few averaged slices of the span."""

from torch import Tensor

from torchseg._support.noise import numpy_random
from torchseg.embedders.base import SharedWorkEmbedder
from torchseg.embedders.slices import FIT_SPANS, SliceSettings, fit_projection, project
from torchseg.errors import require_positive
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

_FIT_VALUES = 2**26  # the size of the sample that the components are found on is limited by memory too


class Downsample(SharedWorkEmbedder):
    """Averages equal slices of a span, and keeps their principal components.

    Args:
        slices: equal parts of a span.
        dim: principal components to keep.
    """

    mean: Tensor
    components: Tensor

    def __init__(self, slices: int = 10, dim: int = 50) -> None:
        super().__init__("mean", "components")
        require_positive(slices=slices, dim=dim)
        self.slices, self.dim = slices, dim

    def fit(self, speech: Speech, lattice: Lattice, previous: Segmentation | None) -> None:
        count = min(FIT_SPANS, _FIT_VALUES // (self.slices * speech.frames.shape[1]))
        spans, settings = lattice.sample(count, numpy_random()), SliceSettings(self.slices, self.dim, whitening=0)
        fitted = fit_projection(speech.frames, spans, settings, batch=count, randomised=True)
        self.mean, self.components = (own.to(self.mean) for own in fitted)

    def embed_spans(self, frames: Tensor, spans: Spans) -> Tensor:
        return project(frames, spans, self.slices, self.mean, self.components, batch=4096)
