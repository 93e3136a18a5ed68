"""The best cuts through weighted spans, and how sure each one is."""

from dataclasses import dataclass, replace

import numpy as np

from torchseg._support.compiled import Array, kernel
from torchseg.features import Speech
from torchseg.lattice import Evidence
from torchseg.lexicon import DurationPrior
from torchseg.spans import Spans

_SHAPE = 4.0  # of the gamma prior on durations; a flatter one leaves scraps between well-matched tokens
_SUREST = 20.0  # log odds; where no path avoids a boundary
_BEAM = 4.0  # log odds behind the best path; matching seldom makes up more, and scoring it is the slow part


@dataclass(frozen=True)
class Cuts:
    tokens: Spans
    evidence: np.ndarray  # (frame,) as in `Speech`, and positive at just the tokens' inner edges
    bonus: float  # that each token was given


class Paths:
    """The ways to cut the speech at the places for which it has evidence, but for those far worse than the best.

    Each token gets a `bonus`; by default the one under which tokens last `word_duration` on average.
    """

    def __init__(self, speech: Speech, word_duration: float, bonus: float | None = None) -> None:
        self.lattice = lattice = Evidence(floor=-_SUREST).build(speech)
        self._frames, self._expected = (
            len(speech.frames),
            speech.stretches.lengths.sum() / lattice.frame_rate / word_duration,
        )
        self._start, self._end = lattice.ends(np.arange(len(lattice)))
        seconds = (lattice.nodes[self._end] - lattice.nodes[self._start]) / lattice.frame_rate
        self._weights = DurationPrior(word_duration, _SHAPE)(seconds) + lattice.priors[self._end]
        self.bonus = self._bonus_for(0) if bonus is None else bonus
        kept = self._margins(self.bonus)[1] > -_BEAM
        self._start, self._end, self._weights = self._start[kept], self._end[kept], self._weights[kept]
        self.spans = Spans(lattice.nodes[self._start], lattice.nodes[self._end])

    def best(self, scores: np.ndarray | float = 0.0, bonus: float | None = None) -> Cuts:
        """Under the evidence and these scores of the `spans`."""
        bonus = self._bonus_for(scores) if bonus is None else bonus
        nodes, first_node, margins = self.lattice.nodes, self.lattice.first_node, self._margins(scores + bonus)[0]
        inner = np.delete(np.arange(len(nodes)), np.r_[first_node[:-1], first_node[1:] - 1])
        evidence = np.full(self._frames, -np.inf, np.float32)
        evidence[nodes[inner]] = np.minimum(margins[inner], _SUREST)
        chosen = np.flatnonzero(margins > 0)
        within = ~np.isin(chosen[1:], first_node)
        return Cuts(Spans(nodes[chosen[:-1]], nodes[chosen[1:]])[within], evidence, bonus)

    def _bonus_for(self, scores: np.ndarray | float) -> float:
        low, high = -_SUREST, _SUREST
        for _ in range(12):
            middle = (low + high) / 2
            tokens = (self._margins(scores + middle)[0] > 0).sum() - len(self.lattice.stretches)
            low, high = (middle, high) if tokens < self._expected else (low, middle)
        return middle

    def _margins(self, scores: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        return margins(self._start, self._end, self._weights + scores, self.lattice.first_node)


def with_evidence(speech: Speech, places: np.ndarray, odds: np.ndarray) -> Speech:
    evidence = np.full(len(speech.frames), -np.inf, np.float32)
    evidence[places] = odds
    return replace(speech, evidence=evidence)


def inner_frames(speech: Speech) -> np.ndarray:
    """The frames before which a boundary may lie, which are those well inside a stretch."""
    start = speech.stretches.start + 2
    return Spans(start, np.maximum(speech.stretches.end - 1, start)).rows()


@kernel
def margins(start: Array, end: Array, weights: Array, first_node: Array) -> tuple[Array, Array]:
    """By how much the best path through each node beats the best past it, and that through each span trails the best.

    Spans run from node `start`, which rises, to node `end`.
    """
    before, after = np.full(first_node[-1], -np.inf), np.full(first_node[-1], -np.inf)
    before[first_node[:-1]], after[first_node[1:] - 1] = 0, 0
    for span in range(len(start)):
        before[end[span]] = max(before[end[span]], before[start[span]] + weights[span])
    for span in range(len(start) - 1, -1, -1):
        after[start[span]] = max(after[start[span]], after[end[span]] + weights[span])
    past, through = np.full(len(before), -np.inf), before[start] + weights + after[end]
    for span in range(len(start)):
        for node in range(start[span] + 1, end[span]):
            past[node] = max(past[node], through[span])
    best = np.repeat(after[first_node[:-1]], np.diff(first_node))
    return before + after - past, through - best[start]
