"""Mixtures of Gaussians with unit covariance, in which a frame takes its nearest component."""

import numpy as np

from torchseg._support.kmeans import closeness, k_means
from torchseg.spans import batches


def fit_mixture(frames: np.ndarray, groups: np.ndarray, components: int) -> np.ndarray:
    """The (component, feature) means after a few iterations of k-means from these groups."""
    return k_means(frames, groups, components, iterations=5).means


def mixture_scores(frames: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each frame's log likelihood, without the term in the frame alone, like the word models' `emissions`."""
    return np.concatenate([closeness(frames[batch], means).max(1) for batch in batches(len(frames), 2**14)])
