"""What the order of the tokens, and the pauses between them, say about their words."""

import numpy as np
from scipy.stats import entropy

from torchseg.spans import Spans


def followed(tokens: Spans, regions: Spans, max_gap: int) -> np.ndarray:
    """The tokens that the next one follows within so many frames, and so without a pause."""
    same_region = np.diff(np.searchsorted(regions.start, tokens.start, side="right")) == 0
    return np.flatnonzero(same_region & (tokens.start[1:] - tokens.end[:-1] <= max_gap))


def bound_sides(labels: np.ndarray, follows: np.ndarray, share: float) -> np.ndarray:
    """(2, word): whether it has under this share of the usual number of pauses after it, and whether before it."""
    sizes, pauses = np.bincount(labels), 1 - len(follows) / len(labels)
    joined = np.stack([np.bincount(labels[at], minlength=len(sizes)) for at in (follows, follows + 1)])
    return 1 - joined / sizes < share * pauses


def unpredictability(labels: np.ndarray) -> float:
    """The share of a word's entropy that is left once the word before it is known.

    Counts of pairs would overfit, so each further kind of pair costs one nat, as in Akaike's criterion.
    """
    words, pairs = np.bincount(labels[:-1]), np.bincount(labels[:-1] * (labels.max() + 1) + labels[1:])
    if np.count_nonzero(words) < 2:
        return 1.0
    penalty = (np.count_nonzero(pairs) - np.count_nonzero(words)) / words.sum()
    return min(1.0, float((entropy(pairs) + penalty) / entropy(words) - 1))
