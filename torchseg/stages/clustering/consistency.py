"""Split-half consistency: how well one half of the speech bears out the clusters of the other. It needs no labels."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.settings import Settings, positive
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.features import Speech
from torchseg.spans import Spans


@dataclass(frozen=True)
class ConsistencySettings(Settings):
    """The tokens are dealt into two halves, and each is compared with its nearest neighbours in the other half.

    Args:
        neighbours: the nearest tokens that count.
        block: consecutive tokens that go to the same half, so that a token is seldom judged by those beside it.
        slices: how tokens are embedded.
    """

    neighbours: int = positive(3)
    block: int = positive(7)
    slices: SliceSettings = SliceSettings(count=5, dim=128, whitening=0.35)


def split_half_consistency(
    speech: Speech, tokens: Spans, clusters: np.ndarray, settings: ConsistencySettings, vectors: Tensor | None = None
) -> np.ndarray:
    """For each cluster, the share of its tokens' nearest neighbours in the other half that are in it too.

    The tokens are compared by these (token, dim) unit vectors, or else by their slices.
    """
    alike = np.zeros(len(tokens))
    if len(tokens) > settings.block:
        vectors = Slices(settings.slices).fit_transform(speech.frames, tokens) if vectors is None else vectors
        first = np.argsort(np.argsort(tokens.start)) // settings.block % 2 == 0
        for own in (first, ~first):
            rows = NeighbourIndex(vectors[~own]).nearest(vectors[own], settings.neighbours).rows
            alike[own] = (clusters[~own][rows] == clusters[own, None]).mean(1)
    return np.bincount(clusters, alike) / np.bincount(clusters).clip(1)
