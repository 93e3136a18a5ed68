"""A linear embedder that is useful before any training, and can be trained."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from torchseg._support.noise import numpy_random
from torchseg.embedders.base import SharedWorkEmbedder
from torchseg.embedders.slices import SliceSettings, fit_projection, project
from torchseg.errors import require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.lattice import Lattice
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans

_FIT_SPANS = 8000  # enough for the principal components


class LinearEncoder(SharedWorkEmbedder):
    """A trained linear map of the principal components of a span's slices, and its duration beside that.

    The map starts by keeping the first components, so it needs no training to be of use.

    Args:
        slices: equal parts of a span.
        dim: the size of the map's output; the duration adds two dimensions.
        components: principal components that the map is given.
        whitening: 0 keeps the components' variances, and 1 makes them equal.
        duration_weight: the length of the duration's part of the embedding, beside 1 for the sound's.
        duration_angle: durations are coded on a circle, with this many radians for a factor of e.
    """

    mean: Tensor
    basis: Tensor

    def __init__(
        self,
        slices: int = 4,
        dim: int = 126,
        *,
        components: int = 256,
        whitening: float = 0.35,
        duration_weight: float = 0.5,
        duration_angle: float = 1.2,
    ) -> None:
        super().__init__("mean", "basis")
        require_positive(slices=slices, dim=dim, components=components)
        require_share(whitening=whitening)
        require_non_negative(duration_weight=duration_weight, duration_angle=duration_angle)
        self.settings = SliceSettings(slices, max(components, dim), whitening)
        self.duration_weight, self.duration_angle = duration_weight, duration_angle
        self.map = nn.Parameter(torch.eye(self.settings.dim, dim))

    def fit(self, speech: Speech, lattice: Lattice, previous: Segmentation | None) -> None:
        if len(self.basis):  # the map has been trained on these components
            return
        spans = lattice.sample(_FIT_SPANS, numpy_random()) if previous is None else speech.spans(previous)
        sample = spans[:: math.ceil(len(spans) / _FIT_SPANS)]
        mean, basis = fit_projection(speech.frames, sample, self.settings, batch=2048)
        self.mean, self.basis = mean.to(self.mean), pad(basis, (0, len(self.map) - basis.shape[1])).to(self.basis)

    def embed_spans(self, frames: Tensor, spans: Spans) -> Tensor:
        if self.training:  # the gradient is cheaper this way round
            sound = project(frames, spans, self.settings.count, self.mean, self.basis, batch=1024) @ self.map
        else:
            sound = project(frames, spans, self.settings.count, self.mean, self.basis @ self.map, batch=1024)
        angles = self.duration_angle * torch.from_numpy(spans.lengths).to(sound).log()
        return torch.cat([normalize(sound), self.duration_weight * torch.stack([angles.cos(), angles.sin()], 1)], 1)
