"""Choosing among chains by how far they agree. Likelihood would favour one that splits a word in two."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from torchseg.stages.hmm.loop import BACKGROUND, SILENCE, Decoding


def agreements(decodings: list[Decoding]) -> np.ndarray:
    """Each decoding's mean agreement with the others, which are of the same speech."""
    frames = [np.repeat(own.labels, own.pieces.lengths) for own in decodings]
    return np.array([np.mean([_agreement(own, other) for other in frames if other is not own]) for own in frames])


def _agreement(a: np.ndarray, b: np.ndarray) -> float:
    """The share of the frames that both take for speech on which they agree, once their words are paired."""
    spoken = (a != SILENCE) & (b != SILENCE)
    shared = np.zeros((a.max() - BACKGROUND + 1, b.max() - BACKGROUND + 1))
    np.add.at(shared, (a[spoken] - BACKGROUND, b[spoken] - BACKGROUND), 1)
    return shared[linear_sum_assignment(shared, maximize=True)].sum() / max(spoken.sum(), 1)
