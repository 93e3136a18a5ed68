"""The best cuts through weighted spans, and how sure each one is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import find_peaks

from torchseg._support.settings import Settings, non_negative, positive
from torchseg.features import Speech
from torchseg.lattice import Evidence
from torchseg.lattice.evidence import evidence_of
from torchseg.lattice.search import bonus_for, max_marginals
from torchseg.lexicon import DurationPrior
from torchseg.spans import Spans

_MAX_ODDS = 20.0  # stands for infinite log odds, as at a boundary that every path has


@dataclass(frozen=True)
class PathSettings(Settings):
    """The search for the best cuts.

    Args:
        min_duration: the shortest token, in seconds.
        max_duration: the longest token, in seconds.
        duration_shape: the shape of the gamma prior on durations; a flatter prior leaves scraps between tokens.
        phone_duration: seconds; unless 0, the shape is instead the number of such phones in the mean word.
        beam: spans whose best path trails the best of all by more than these log odds are pruned before matching.
    """

    min_duration: float = positive(0.06)
    max_duration: float = positive(1.0)
    duration_shape: float = positive(4.0)
    phone_duration: float = non_negative(0.0)
    beam: float = positive(4.0)

    def prior(self, word_duration: float) -> DurationPrior:
        shape = word_duration / self.phone_duration if self.phone_duration else self.duration_shape
        return DurationPrior(word_duration, shape)


@dataclass(frozen=True)
class Cuts:
    tokens: Spans
    evidence: np.ndarray  # (frame,) max-marginal log odds, positive only at the boundaries between the tokens
    bonus: float  # the log weight that was added for each token


class Paths:
    """The segmentations whose boundaries lie where the speech has evidence of one, pruned by a beam.

    Each token adds `bonus` to a path's log weight. By default it is set so that tokens last `word_duration` on average.
    """

    def __init__(
        self, speech: Speech, word_duration: float, settings: PathSettings, bonus: float | None = None
    ) -> None:
        self.lattice = lattice = Evidence(settings.min_duration, settings.max_duration, -_MAX_ODDS).build(speech)
        self._frames = len(speech.frames)
        self._expected_tokens = speech.stretches.lengths.sum() / lattice.frame_rate / word_duration
        self._start, self._end = lattice.ends(np.arange(len(lattice)))
        seconds = (lattice.nodes[self._end] - lattice.nodes[self._start]) / lattice.frame_rate
        self._weights = settings.prior(word_duration)(seconds) + lattice.priors[self._end]
        self.bonus = self._bonus_for(0) if bonus is None else bonus
        kept = self._max_marginals(self.bonus)[1] > -settings.beam
        self._start, self._end, self._weights = self._start[kept], self._end[kept], self._weights[kept]
        self.spans = Spans(lattice.nodes[self._start], lattice.nodes[self._end])

    def best(self, scores: np.ndarray | float = 0.0, bonus: float | None = None) -> Cuts:
        """The best cuts under the evidence, with these scores added to the log weights of the `spans`."""
        bonus = self._bonus_for(scores) if bonus is None else bonus
        nodes, first_node, odds = self.lattice.nodes, self.lattice.first_node, self._max_marginals(scores + bonus)[0]
        inner = np.delete(np.arange(len(nodes)), np.r_[first_node[:-1], first_node[1:] - 1])
        evidence = np.full(self._frames, -np.inf, np.float32)
        evidence[nodes[inner]] = np.minimum(odds[inner], _MAX_ODDS)
        chosen = np.flatnonzero(odds > 0)
        within = ~np.isin(chosen[1:], first_node)
        return Cuts(Spans(nodes[chosen[:-1]], nodes[chosen[1:]])[within], evidence, bonus)

    def _bonus_for(self, scores: np.ndarray | float) -> float:
        weights, first_node = self._weights + scores, self.lattice.first_node
        return bonus_for(self._expected_tokens, self._start, self._end, weights, first_node, _MAX_ODDS)

    def _max_marginals(self, scores: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        return max_marginals(self._start, self._end, self._weights + scores, self.lattice.first_node)


def with_evidence(speech: Speech, places: np.ndarray, odds: np.ndarray) -> Speech:
    evidence = np.full(len(speech.frames), -np.inf, np.float32)
    evidence[places] = odds
    return replace(speech, evidence=evidence)


def interpolated_evidence(speech: Speech) -> np.ndarray:
    """(frame,) the evidence, interpolated between the places that have any."""
    evidence = evidence_of(speech)
    places = np.flatnonzero(np.isfinite(evidence))
    return np.interp(np.arange(len(evidence)), places, evidence[places]) if len(places) else np.zeros(len(evidence))


def at_peaks(speech: Speech, odds: np.ndarray) -> Speech:
    """The speech with the peaks of these (frame,) log odds as its evidence, as far as they lie inside stretches."""
    inside, rows = np.full(len(odds), -np.inf), inner_frames(speech)
    inside[rows] = odds[rows]
    peaks = find_peaks(inside)[0]
    return with_evidence(speech, peaks, odds[peaks])


def inner_frames(speech: Speech) -> np.ndarray:
    """The frames before which a boundary may lie, which are those well inside a stretch."""
    start = speech.stretches.start + 2
    return Spans(start, np.maximum(speech.stretches.end - 1, start)).rows()
