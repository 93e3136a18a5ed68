"""Gaussians that share one full covariance, for the states of the letters."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from torchseg.stages.alignment.chain import ANYTHING, FIRST_LETTER


@dataclass(frozen=True)
class Densities:
    """With a shared covariance, log densities are linear in the frame, but for a term that all of them have."""

    weights: np.ndarray  # (feature, density)
    biases: np.ndarray  # (density,)

    @classmethod
    def flat(cls, features: int, count: int) -> "Densities":
        return cls(np.zeros((features, count), np.float32), np.zeros(count))

    @classmethod
    def fit(cls, sentences: Iterable[tuple[np.ndarray, np.ndarray]], prior: float) -> "Densities":
        """From each sentence's (frame, feature) frames and (frame, density) posteriors.

        Each mean starts with `prior` frames of the mean of all letters, which is also that of `ANYTHING`.
        """
        counts = sums = scatter = np.zeros(())
        for frames, shares in sentences:
            counts, sums, scatter = counts + shares.sum(0), sums + shares.T @ frames, scatter + frames.T @ frames
        spoken = sums[FIRST_LETTER:].sum(0) / counts[FIRST_LETTER:].sum()
        means = (sums + prior * spoken) / (counts[:, None] + prior)
        means[ANYTHING] = spoken
        within = scatter - sums.T @ means - means.T @ sums + means.T @ (counts[:, None] * means)
        # As many frames of unit variance as there are features keep the covariance of a few sentences regular.
        covariance = (within + len(within) * np.eye(len(within))) / (counts.sum() + len(within))
        weights = np.linalg.solve(covariance, means.T)
        return cls(weights.astype(np.float32), -0.5 * (means.T * weights).sum(0))

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """(frame, density) log densities."""
        return frames @ self.weights + self.biases
