"""How well one half of the speech bears out the clusters of the other, judged without any labels."""

import numpy as np

from torchseg._support.neighbours import NeighbourIndex
from torchseg.embedders.slices import Slices
from torchseg.features import Speech
from torchseg.spans import Spans

_NEIGHBOURS = 3
_RUN = 7  # tokens that go to the same half, so that a token is seldom judged by those beside it


def agreement(speech: Speech, tokens: Spans, clusters: np.ndarray) -> np.ndarray:
    """For each cluster, the share of its tokens' nearest neighbours in the other half that are in it too."""
    alike = np.zeros(len(tokens))
    if len(tokens) > _RUN:
        vectors = Slices(5, 128, whitening=0.35).fit(speech.frames, tokens)(speech.frames, tokens)
        first = np.argsort(np.argsort(tokens.start)) // _RUN % 2 == 0
        for own in (first, ~first):
            rows = NeighbourIndex(vectors[~own]).nearest(vectors[own], _NEIGHBOURS).rows
            alike[own] = (clusters[~own][rows] == clusters[own, None]).mean(1)
    return np.bincount(clusters, alike) / np.bincount(clusters).clip(1)
