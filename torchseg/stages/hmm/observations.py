"""What the HMMs see of the speech, and how each speaker's frames are adapted to them."""

from dataclasses import dataclass

import numpy as np
import torch

from torchseg._support.pca import principal_components
from torchseg.features import Speech
from torchseg.features.normalisation import deltas_of
from torchseg.spans import Spans, grouped

_SPEAKER_GROUPS = 128  # further speakers share folds


@dataclass(frozen=True)
class Folds:
    """Each speaker's speech is dealt into two halves, so that one can be scored by a model of the other."""

    speaker: np.ndarray  # (frame,)
    half: np.ndarray  # (frame,) 0 or 1

    def __getitem__(self, rows: np.ndarray) -> "Folds":
        return Folds(self.speaker[rows], self.half[rows])

    @property
    def index(self) -> np.ndarray:
        """Each frame's fold, as an index into (speaker, half) axes that are flattened into one."""
        return 2 * self.speaker + self.half


def observe(speech: Speech, basis: np.ndarray, delta_window: float) -> np.ndarray:
    """The frames in this basis, with their deltas and delta-deltas."""
    frames = speech.frames @ torch.from_numpy(basis)
    first = deltas_of(speech, frames, delta_window)
    return torch.cat([frames, first, deltas_of(speech, first, delta_window)], 1).numpy()


def principal_basis(speech: Speech, size: int, standardise: bool = False) -> np.ndarray:
    """A projection to at most `size` features. `standardise` first gives all features the same variance."""
    if speech.frames.shape[1] <= size:
        return np.eye(speech.frames.shape[1], dtype=np.float32)
    frames = speech.frames[speech.stretches.rows()]
    scale = (frames.square().mean(0) + 1e-6).rsqrt() if standardise else torch.ones(1)
    return (scale[:, None] * principal_components(frames * scale, size, whitening=0).flip(1)).numpy()


def folds_of(speech: Speech, regions: Spans) -> Folds:
    """A speaker's regions go to the two halves in turn."""
    speakers = np.unique(speech.speaker_at(regions.start), return_inverse=True)[1] % _SPEAKER_GROUPS
    halves = np.argsort(np.argsort(speakers, kind="stable")) % 2
    return Folds(speakers, halves)[(np.searchsorted(regions.start, np.arange(len(speech.frames)), "right") - 1).clip(0)]


def rotated(
    observations: np.ndarray, speakers: np.ndarray, rows: np.ndarray, targets: np.ndarray, prior: float
) -> np.ndarray:
    """Rotate each speaker's frames so that the frames `rows` come nearest to their `targets` (Procrustes).

    A free affine map could shrink different words onto each other, and would destroy the clusters. A rotation
    keeps all distances within a speaker. The deltas are rotated with their frames.
    `prior` is the weight of no rotation, in frames.
    """
    size, result = observations.shape[1] // 3, observations.copy()
    everything = grouped(speakers)
    for speaker, own in grouped(speakers[rows]).items():
        agreement = observations[rows[own], :size].T @ targets[own, :size]
        left, _, right = np.linalg.svd(agreement + prior * np.eye(size))
        theirs, rotation = everything[speaker], (left @ right).astype(np.float32)
        result[theirs] = (observations[theirs].reshape(-1, size) @ rotation).reshape(-1, 3 * size)
    return result
