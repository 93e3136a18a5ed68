"""Telling a round that found words from one that fell into a few garbage clusters."""

import numpy as np
import torch

from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.spans import slice_means

_COLLAPSE = 0.6  # of the best earlier round's explained variance
_MAX_TOKENS = 20_000


def explained_variance(speech: Speech, segmentation: Segmentation) -> float:
    """The share of the variance of the tokens' frames that their clusters account for, beyond chance.

    Model scores cannot compare rounds, since each round has its own embeddings. Frames can.
    """
    tokens = segmentation[:: 1 + len(segmentation) // _MAX_TOKENS]
    vectors = slice_means(speech.frames[:, :64], speech.spans(tokens), 6).flatten(1).double()
    names, clusters, sizes = np.unique(tokens.cluster, return_inverse=True, return_counts=True)
    if len(names) == len(tokens):
        return 0.0
    means = (
        vectors.new_zeros(len(names), vectors.shape[1]).index_add_(0, torch.from_numpy(clusters), vectors)
        / torch.from_numpy(sizes)[:, None]
    )
    within = (vectors - means[clusters]).square().sum() / (len(tokens) - len(names))
    return float(1 - within / (vectors.var(0).sum() + 1e-30))


def has_collapsed(explained: float, earlier: list[float]) -> bool:
    return bool(earlier) and explained < _COLLAPSE * max(earlier)
