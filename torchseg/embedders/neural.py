"""A small convolutional embedder, to be trained by `ContrastiveTraining`."""

import torch
from torch import Tensor, nn

from torchseg.embedders.base import SharedWorkEmbedder
from torchseg.errors import require, require_positive
from torchseg.spans import Spans, batches, slice_means


class ConvEncoder(SharedWorkEmbedder):
    """Learned frame features, averaged in equal slices of the span, then a convolution over the slices.

    The frame features and their running sums are computed once, for all spans that overlap.

    Args:
        dim: the size of the embedding.
        channels: learned features per frame.
        slices: equal parts of a span.
    """

    def __init__(self, dim: int = 12, channels: int = 24, slices: int = 12) -> None:
        super().__init__()
        require_positive(dim=dim, channels=channels)
        require(slices >= 4, f"slices must be 4 or more, not {slices}")
        self.slices = slices
        self.frame_network = nn.Sequential(nn.LazyLinear(2 * channels), nn.ReLU(), nn.Linear(2 * channels, channels))
        self.span_network = nn.Sequential(
            nn.Conv1d(channels, 2 * channels, kernel_size=4, stride=2),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(2 * channels * (slices // 2 - 1), 4 * channels),
            nn.ReLU(),
            nn.Linear(4 * channels, dim),
        )

    def embed_spans(self, frames: Tensor, spans: Spans) -> Tensor:
        learned = self.frame_network(frames)
        slices = (slice_means(learned, spans[batch], self.slices) for batch in batches(len(spans), 2048))
        return torch.cat([self.span_network(part.transpose(1, 2)) for part in slices])
