"""Adapting each speaker's frames to the word models."""

import numpy as np

from torchseg.spans import runs

_STIFFNESS = 100.0  # frames' worth of evidence for no rotation


def rotated(observations: np.ndarray, speakers: np.ndarray, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Rotate each speaker's frames so that the frames `rows` come nearest to their `targets` (Procrustes).

    A free affine map could shrink different words onto each other, and would destroy the clusters. A rotation
    keeps all distances within a speaker. Observations are frames with two orders of slopes, which turn alike.
    """
    size, result = observations.shape[1] // 3, observations.copy()
    order = np.argsort(speakers[rows], kind="stable")
    for first, stop in runs(speakers[rows][order]):
        own = order[first:stop]
        left, _, right = np.linalg.svd(
            observations[rows[own], :size].T @ targets[own, :size] + _STIFFNESS * np.eye(size)
        )
        theirs = speakers == speakers[rows[own[0]]]
        result[theirs] = (observations[theirs].reshape(-1, size) @ (left @ right).astype(np.float32)).reshape(
            -1, 3 * size
        )
    return result
