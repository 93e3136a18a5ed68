"""Weighing spans of different lengths against each other, so that the tokens keep the size of words."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from torchseg._support.part import Part
from torchseg.errors import require_non_negative, require_positive
from torchseg.lattice import Lattice
from torchseg.lattice.search import best_spans, bonus_for, max_marginals, span_posteriors
from torchseg.lexicon import DurationPrior


class Weighing(NamedTuple):
    """A span of n frames has the log weight `scale[n]` times its log density, plus `bonus[n]`."""

    scale: np.ndarray
    bonus: np.ndarray

    def up_to(self, frames: int) -> "Weighing":
        """Spans that are longer than any in training are weighed like the longest."""
        return Weighing(*(np.pad(own, (0, max(0, frames + 1 - len(own))), "edge") for own in self))


class WordSize(Part):
    """Scores each span against others of its length, and holds the tokens at the mean duration of the prepared cuts.

    Short spans match better than long ones whether or not they are words, so plain densities would favour syllables.
    Only the mean is held: each token takes the length that its own evidence supports.

    Args:
        weight: log odds for each standard deviation of a span's log density, among the spans of its length.
        phone_duration: seconds; the gamma prior on durations has as its shape the number of such phones in a word.
        beam: spans whose best path trails the best of all by more than these log odds are left out of the lattice.
        smoothing: the mean and deviation of a length are drawn towards those of similar lengths, as by so many spans.
        tempering: multiplies the log weights for the boundaries' probabilities, and changes no token. The weights count
            their evidence more than once, since the networks behind them have learned from the last tokens.
    """

    def __init__(
        self,
        *,
        weight: float = 2.0,
        phone_duration: float = 0.06,
        beam: float = 4.0,
        smoothing: float = 5.0,
        tempering: float = 0.25,
    ) -> None:
        require_non_negative(weight=weight)
        require_positive(phone_duration=phone_duration, beam=beam, smoothing=smoothing, tempering=tempering)
        self.weight, self.phone_duration, self.beam, self.smoothing = weight, phone_duration, beam, smoothing
        self.tempering = tempering

    def prepared(self, lattice: Lattice) -> Lattice:
        """The lattice within the beam. The prepared cuts are as many as its nodes with positive log odds."""
        tokens = len(lattice.stretches) + (lattice.priors > 0).sum()
        lattice = replace(lattice, word_frames=lattice.frames / tokens)
        start, end, weights = self._paths(lattice, self.weighing(lattice))
        within = max_marginals(start, end, weights, lattice.first_node)[1] > -self.beam
        return lattice.pruned(
            np.flatnonzero(within), span_posteriors(start, end, self.tempering * weights, lattice.first_node)
        )

    def first_tokens(self, lattice: Lattice) -> np.ndarray:
        """The span numbers of the best cuts by the evidence of boundaries alone."""
        return best_spans(*self._paths(lattice, self.weighing(lattice)), lattice.first_node)

    def weighing(self, lattice: Lattice, scores: np.ndarray | None = None) -> Weighing:
        """The weights under which the best path has the lattice's `word_frames`, given all spans' log densities."""
        assert lattice.word_frames
        lengths, seconds = lattice.lengths, lattice.word_frames / lattice.frame_rate
        prior = DurationPrior(seconds, seconds / self.phone_duration)
        bonus = prior(np.arange(lengths.max() + 1).clip(1) / lattice.frame_rate)
        weighing = Weighing(np.zeros(len(bonus)), bonus)
        if scores is not None:
            means, deviations = _by_length(scores, lengths, self.smoothing)
            weighing = Weighing(self.weight / deviations, bonus - self.weight * means / deviations)
        start, end, weights = self._paths(lattice, weighing, scores)
        tokens, limit = lattice.frames / lattice.word_frames, 4 * weights.std() + abs(weights.mean()) + 1
        return weighing._replace(
            bonus=weighing.bonus + bonus_for(tokens, start, end, weights, lattice.first_node, limit)
        )

    @staticmethod
    def _paths(lattice: Lattice, weighing: Weighing, scores: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        """Each span's start node, end node and log weight."""
        (start, end), lengths = lattice.all_ends, lattice.lengths
        acoustic = 0 if scores is None else weighing.scale[lengths] * scores
        return start, end, acoustic + weighing.bonus[lengths] + lattice.priors[end]


def _by_length(scores: np.ndarray, lengths: np.ndarray, smoothing: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of the scores, for each number of frames."""
    counts = np.bincount(lengths).astype(float)

    def mean(values: np.ndarray) -> np.ndarray:
        totals = np.bincount(lengths, values)
        nearby = (gaussian_filter1d(totals, 1.0) + 1e-3 * values.mean()) / (gaussian_filter1d(counts, 1.0) + 1e-3)
        return (totals + smoothing * nearby) / (counts + smoothing)

    means = mean(scores)
    variances = mean((scores - means[lengths]) ** 2)
    return means, np.sqrt(variances + 0.01 * scores.var() + 1e-12)
