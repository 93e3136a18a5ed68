"""Checking word models against the user's examples."""

from dataclasses import dataclass

import numpy as np

from torchseg._support.settings import Settings, positive, share
from torchseg.spans import Spans


@dataclass(frozen=True)
class CheckSettings(Settings):
    """A word model contradicts the examples if most of its tokens that lie in them are not whole examples.

    Args:
        min_tokens: with fewer of its tokens in the examples, a model is not judged.
        overlap: the share of the time that either covers, from which a token and an example are the same.
    """

    min_tokens: int = positive(3)
    overlap: float = share(0.6)


def contradicts(tokens: Spans, labels: np.ndarray, examples: Spans, settings: CheckSettings) -> np.ndarray:
    """(word,) for tokens of words that are numbered from 0. The examples are in order of time."""
    words = labels.max() + 1
    if not len(examples):
        return np.zeros(words, bool)
    middles = (tokens.start + tokens.end) / 2
    own = examples[np.searchsorted(examples.end, middles, "right").clip(max=len(examples) - 1)]
    inside = (own.start <= middles) & (middles < own.end)
    shared = np.minimum(tokens.end, own.end) - np.maximum(tokens.start, own.start)
    same = shared > settings.overlap * (tokens.lengths + own.lengths - shared)
    judged, whole = (np.bincount(labels[rows], minlength=words) for rows in (inside, inside & same))
    return (judged >= settings.min_tokens) & (2 * whole < judged)
