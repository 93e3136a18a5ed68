"""The best cuts through weighted spans, and how sure each one is."""

from dataclasses import dataclass, replace

import numpy as np

from torchseg._support.compiled import Array, kernel
from torchseg._support.settings import Settings, positive
from torchseg.features import Speech
from torchseg.lattice import Evidence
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
        beam: spans whose best path trails the best of all by more than these log odds are pruned before matching.
    """

    min_duration: float = positive(0.06)
    max_duration: float = positive(1.0)
    duration_shape: float = positive(4.0)
    beam: float = positive(4.0)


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
        self._weights = DurationPrior(word_duration, settings.duration_shape)(seconds) + lattice.priors[self._end]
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
        """Find the bonus that gives the expected number of tokens. Bisection works, since more bonus gives more."""
        low, high = -_MAX_ODDS, _MAX_ODDS
        for _ in range(12):
            middle = (low + high) / 2
            tokens = (self._max_marginals(scores + middle)[0] > 0).sum() - len(self.lattice.stretches)
            low, high = (middle, high) if tokens < self._expected_tokens else (low, middle)
        return middle

    def _max_marginals(self, scores: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        return max_marginals(self._start, self._end, self._weights + scores, self.lattice.first_node)


def with_evidence(speech: Speech, places: np.ndarray, odds: np.ndarray) -> Speech:
    evidence = np.full(len(speech.frames), -np.inf, np.float32)
    evidence[places] = odds
    return replace(speech, evidence=evidence)


def inner_frames(speech: Speech) -> np.ndarray:
    """The frames before which a boundary may lie, which are those well inside a stretch."""
    start = speech.stretches.start + 2
    return Spans(start, np.maximum(speech.stretches.end - 1, start)).rows()


@kernel
def max_marginals(start: Array, end: Array, weights: Array, first_node: Array) -> tuple[Array, Array]:
    """The max-marginals of the nodes and of the spans. Spans run from node `start`, which rises, to node `end`.

    A node's is the log weight of the best path with a boundary there, less that of the best path without one.
    A span's is the log weight of the best path that contains it, less that of the best path of all.
    """
    forward, backward = np.full(first_node[-1], -np.inf), np.full(first_node[-1], -np.inf)
    forward[first_node[:-1]], backward[first_node[1:] - 1] = 0, 0
    for span in range(len(start)):
        forward[end[span]] = max(forward[end[span]], forward[start[span]] + weights[span])
    for span in range(len(start) - 1, -1, -1):
        backward[start[span]] = max(backward[start[span]], backward[end[span]] + weights[span])
    without, through = np.full(len(forward), -np.inf), forward[start] + weights + backward[end]
    for span in range(len(start)):
        for node in range(start[span] + 1, end[span]):
            without[node] = max(without[node], through[span])
    best = np.repeat(backward[first_node[:-1]], np.diff(first_node))
    return forward + backward - without, through - best[start]
