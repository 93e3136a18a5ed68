"""A sentence as a left-to-right HMM, and the forward-backward algorithm on it."""

import math
from dataclasses import dataclass

import numpy as np

from torchseg._support.compiled import Array, inner, kernel
from torchseg.spans import Spans

PAUSE, ANYTHING, FIRST_LETTER = range(3)  # the densities; each letter has several, from FIRST_LETTER on


@dataclass(frozen=True)
class Chain:
    """Each state repeats or passes to the next. Those before, between and after the words may be skipped."""

    densities: np.ndarray  # (state,)
    words: Spans  # of states

    @classmethod
    def of(cls, words: list[list[int] | None], states: int) -> "Chain":
        """From each word's letters, numbered from 0. None stands for a place where any sound may come."""
        densities, edges = [PAUSE], []
        for letters in words:
            if letters is None:
                densities[-1] = ANYTHING
                continue
            edges.append((len(densities), len(densities) + states * len(letters)))
            densities += [FIRST_LETTER + states * letter + state for letter in letters for state in range(states)]
            densities.append(PAUSE)
        return cls(np.array(densities), Spans(*np.array(edges, np.int64).reshape(-1, 2).T))

    @property
    def min_frames(self) -> int:
        return int(self.words.lengths.sum())

    def log_likelihood(self, scores: np.ndarray) -> float:
        """The log of the sum over all paths, from (frame, density) log densities."""
        return _total(_forward(scores, self.densities))

    def posteriors(self, scores: np.ndarray) -> np.ndarray:
        """(frame, state) probabilities. The chain read backwards is a chain too, which gives the backward pass."""
        forward = _forward(scores, self.densities)
        backward = _forward(scores[::-1].copy(), self.densities[::-1].copy())[::-1, ::-1]
        return np.exp(forward + backward - scores[:, self.densities] - _total(forward))

    def occupancy(self, scores: np.ndarray) -> np.ndarray:
        """(frame, density) probabilities."""
        return self.posteriors(scores).astype(np.float32) @ np.eye(scores.shape[1], dtype=np.float32)[self.densities]

    def word_frames(self, scores: np.ndarray) -> Spans:
        """The posterior median of each word's first frame and of its end."""
        frames_before = np.r_[0, (self.posteriors(scores).cumsum(1) > 0.5).sum(0)]  # for each state
        return Spans(frames_before[self.words.start], frames_before[self.words.end])


def _total(forward: np.ndarray) -> float:
    return float(np.logaddexp(*forward[-1, -2:]))


@inner
def _log_sum(a: float, b: float) -> float:
    low, high = min(a, b), max(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 40 else high


@kernel
def _forward(scores: Array, densities: Array) -> Array:
    forward = np.full((len(scores), len(densities)), -np.inf)
    forward[0, :2] = scores[0][densities[:2]]
    for frame in range(1, len(scores)):
        before = forward[frame - 1]
        for state in range(len(densities)):
            total = _log_sum(before[state], before[state - 1]) if state else before[0]
            if state > 1 and densities[state - 1] < FIRST_LETTER:
                total = _log_sum(total, before[state - 2])
            forward[frame, state] = total + scores[frame, densities[state]]
    return forward
