"""Priors on a word's duration."""

import numpy as np
import scipy.stats

from torchseg._support.part import Part
from torchseg.errors import require_non_negative, require_positive


class DurationPrior(Part):
    """A gamma distribution over the duration of a word.

    Args:
        mean: the mean duration, in seconds.
        shape: the gamma distribution's shape; a larger one makes it narrower.
        weight: multiplies its log density, to balance an acoustic score that counts once per 10 ms.
    """

    def __init__(self, mean: float = 0.35, shape: float = 4.0, weight: float = 1.0) -> None:
        require_positive(mean=mean, shape=shape)
        require_non_negative(weight=weight)
        self.mean, self.shape, self.weight = mean, shape, weight

    def __call__(self, seconds: np.ndarray) -> np.ndarray:
        return self.weight * scipy.stats.gamma.logpdf(seconds, self.shape, scale=self.mean / self.shape)
