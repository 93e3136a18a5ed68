"""The model of any speech, against which a word's own model must hold its tokens."""

import numpy as np

from torchseg._support.kmeans import k_means
from torchseg.spans import Spans
from torchseg.stages.hmm.loop import GENERAL, SILENCE, Decoding
from torchseg.stages.hmm.observations import Folds
from torchseg.stages.hmm.words import mixture_scores

_COMPONENTS = 128
_WEIGHT = 0.7  # the mixture is free of any order, and so needs a handicap


def general_scores(observations: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    return _WEIGHT * mixture_scores(observations, mixture)


def held_out_mixture(observations: np.ndarray, folds: Folds, regions: Spans) -> tuple[np.ndarray, np.ndarray]:
    """Each half's (frame,) scores under the other half's mixture, and one of the two mixtures, for new speech."""
    rows = regions.rows()
    halves, scores = folds.half[rows], np.zeros(len(observations), np.float32)
    if not 0 < halves.mean() < 1:  # a single region
        halves = np.arange(len(rows)) >= len(rows) // 2
    for half in (0, 1):
        own, others = rows[halves == half], rows[halves != half]
        mixture = k_means(observations[others], np.arange(len(others)) % _COMPONENTS, _COMPONENTS, 5).means
        scores[own] = general_scores(observations[own], mixture)
    return scores, mixture


def share_held(decoding: Decoding, regions: Spans, sizes: np.ndarray) -> np.ndarray:
    """Each word's tokens, over the `sizes` that it had or now has.

    A token loses half for each edge at general speech, since there it may be part of a longer word.
    """
    spoken = decoding.labels != SILENCE
    labels, region = decoding.labels[spoken], np.searchsorted(regions.end, decoding.pieces.start[spoken], "right")
    general, together = labels == GENERAL, np.diff(region) == 0
    weights = 1 - np.r_[False, general[:-1] & together] / 2 - np.r_[general[1:] & together, False] / 2
    held, found = (np.bincount(labels[~general], own, len(sizes)) for own in (weights[~general], None))
    return held / np.maximum(found, sizes)
