"""Joining clusters whose centres are alike."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.kmeans import group_means
from torchseg._support.neighbours import NeighbourIndex


def centres(vectors: Tensor, clusters: np.ndarray) -> Tensor:
    return torch.from_numpy(group_means(vectors.numpy(), clusters, clusters.max() + 1))


def merged(vectors: Tensor, clusters: np.ndarray, needed: np.ndarray, min_size: int) -> np.ndarray:
    """Join clusters of `min_size` tokens or more that are each other's nearest, until no pair is alike enough.

    `needed` is a cosine for each token, and a pair's centres must exceed its mean over each of the two clusters.
    A frequent word's many pieces take as many turns to join, so a turn searches only where something has changed.
    """
    sizes, needs = np.bincount(clusters), np.bincount(clusters, needed)
    sums, targets = centres(vectors, clusters) * torch.from_numpy(sizes)[:, None], np.arange(len(sizes))
    units, nearest, similarity = normalize(sums), np.zeros_like(sizes), np.zeros(len(sizes))
    stale = grown = large = np.flatnonzero(sizes >= min_size)
    while len(large) > 1:
        if len(settled := np.setdiff1d(large, stale, assume_unique=True)):
            nearby, alike = _nearest(units, settled, grown)
            nearer = alike > similarity[settled]
            nearest[settled[nearer]], similarity[settled[nearer]] = nearby[nearer], alike[nearer]
        nearest[stale], similarity[stale] = _nearest(units, stale, large)
        pairs, means = large[(nearest[nearest[large]] == large) & (large < nearest[large])], needs / sizes
        grown = pairs[similarity[pairs] > (means[pairs] + means[nearest[pairs]]) / 2]
        if not len(grown):
            break
        targets[gone := nearest[grown]] = grown
        for totals in (sums, sizes, needs):
            totals[grown] += totals[gone]
        units[grown], large, targets = normalize(sums[grown]), large[~np.isin(large, gone)], targets[targets]
        stale = large[np.isin(nearest[large], np.r_[grown, gone])]
    return np.unique(targets[clusters], return_inverse=True)[1]


def _nearest(units: Tensor, queries: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each query's nearest other cluster, and their cosine."""
    rows, similarity = NeighbourIndex(units[among]).nearest(units[queries], 2)
    other = np.arange(len(rows)), (among[rows[:, 0]] == queries).astype(int)
    return among[rows[other]], similarity[other]
