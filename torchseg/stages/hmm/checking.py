"""Checking word models by their consistency, by the tokens that they would replace, and by the user's examples."""

from dataclasses import dataclass

import numpy as np

from torchseg._support.settings import Settings, positive, share
from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.boundaries.duration import DurationSettings, dependence
from torchseg.stages.clustering.consistency import ConsistencySettings, split_half_consistency
from torchseg.stages.hmm.words import Word, in_order


@dataclass(frozen=True)
class CheckSettings(Settings):
    """Word models must not be parts of words, either by the measure that finds the size of words or by the examples.

    A model contradicts the examples if most of its tokens that lie in them are not whole examples.

    Args:
        min_tokens: with fewer of its tokens in the examples, a model is not judged.
        overlap: the share of the time that either covers, from which a token and an example are the same.
        tolerance: the models' tokens may depend on each other so many times as much as those that they replace.
        min_dependence: that of the replaced tokens counts as at least this, since less cannot be measured well.
        word_size: how the dependence is measured.
    """

    min_tokens: int = positive(3)
    overlap: float = share(0.6)
    tolerance: float = positive(1.25)
    min_dependence: float = positive(0.03)
    word_size: DurationSettings = DurationSettings(min_pairs=300)


def consistency_of(speech: Speech, words: list[Word], settings: ConsistencySettings) -> np.ndarray:
    """Each word's split-half consistency, beyond chance."""
    tokens, labels, _ = in_order(words)
    chance = np.bincount(labels) / (len(labels) + 1)
    return (split_half_consistency(speech, tokens, labels, settings) - chance) / (1 - chance) * (len(words) > 1)


def independence(speech: Speech, tokens: Spans, replaced: Spans, settings: CheckSettings) -> float:
    """1 if the tokens predict each other no more than the replaced ones do, or if the speech is too little to tell.

    The syllables of one voice are as consistent as words, but each says far more about the next.
    """
    own, theirs = (dependence(speech, spans, settings.word_size) for spans in (tokens, replaced))
    if own is None or theirs is None:
        return 1.0
    allowed = settings.tolerance * max(theirs, settings.min_dependence)
    return allowed / max(own, allowed)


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
