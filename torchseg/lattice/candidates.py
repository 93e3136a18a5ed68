"""Choosing where words may begin and end."""

import math
from itertools import pairwise

import numpy as np

from torchseg._support.part import Part
from torchseg.errors import require, require_positive
from torchseg.features import Speech
from torchseg.lattice.lattice import Lattice


class Candidates(Part):
    """Proposes boundaries; any two of them within the duration limits make a span.

    A stretch that such spans cannot tile, for example one shorter than `min_duration`, is cut into the fewest
    equal words that do not exceed `max_duration`.
    """

    def __init__(self, min_duration: float, max_duration: float) -> None:
        require_positive(min_duration=min_duration, max_duration=max_duration)
        require(min_duration <= max_duration, f"min_duration ({min_duration}) exceeds max_duration ({max_duration})")
        require(max_duration <= 10, f"max_duration is in seconds, and limited to 10, not {max_duration}")
        self.min_duration, self.max_duration = min_duration, max_duration

    def boundaries(self, speech: Speech, start: int, end: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """The candidate frames strictly inside one stretch, rising, and the log weight of a boundary at each.

        `rate` is frames per second of speech at the usual speaking rate.
        """
        raise NotImplementedError

    def _without_wide_gaps(self, nodes: np.ndarray, rate: float) -> np.ndarray:
        """A stretch's inner nodes, with more added in any gap that is so wide that it could leave no path."""
        widest = max(1, round((self.max_duration - self.min_duration) * rate))
        if np.diff(nodes).max() <= widest:
            return nodes[1:-1]
        filled = [np.linspace(a, b, math.ceil((b - a) / widest), endpoint=False) for a, b in pairwise(nodes)]
        return np.concatenate(filled)[1:].astype(np.int64)

    def build(self, speech: Speech, whole: np.ndarray | None = None) -> Lattice:
        """`whole` marks the stretches that are one word each."""
        rate = speech.frame_rate * speech.pace
        shortest, longest = (max(1, round(seconds * rate)) for seconds in (self.min_duration, self.max_duration))
        columns, priors, first_node = [np.zeros((3, 0), np.int64)], [np.zeros(0)], [0]
        for stretch, (start, end) in enumerate(speech.stretches):
            is_word = whole is not None and whole[stretch]
            inner, weights = (np.zeros(0), np.zeros(0)) if is_word else self.boundaries(speech, start, end, rate)
            nodes = np.concatenate([[start], inner, [end]]).astype(np.int64)
            first, stop = nodes.searchsorted(nodes + shortest), nodes.searchsorted(nodes + longest, "right")
            if not _has_path(first, stop):
                count = 1 if is_word else math.ceil((end - start) / longest)
                nodes = np.linspace(start, end, count + 1).round().astype(np.int64)
                first, weights = np.arange(len(nodes)) + 1, np.zeros(len(nodes) - 2)
                stop = np.minimum(first + 1, len(nodes))
            columns.append(np.array([nodes, first + first_node[-1], stop - first]))
            priors.append(np.concatenate([[0], weights, [0]]))
            first_node.append(first_node[-1] + len(nodes))
        nodes, first_end, counts = np.concatenate(columns, axis=1)
        first_span = np.r_[0, np.cumsum(counts)]
        return Lattice(nodes, np.array(first_node), first_end, first_span, np.concatenate(priors), rate)


def _has_path(first: np.ndarray, stop: np.ndarray) -> bool:
    reached = 1  # a bit for each node
    for node, (low, high) in enumerate(zip(first.tolist(), stop.tolist(), strict=True)):
        if reached >> node & 1:
            reached |= (1 << high) - (1 << low)
    return bool(reached >> (len(first) - 1))


class Grid(Candidates):
    """Boundaries at regular steps, as in the paper.

    Args:
        min_duration: the shortest word, in seconds.
        max_duration: the longest word, in seconds.
        step: seconds between boundaries.
    """

    def __init__(self, min_duration: float = 0.2, max_duration: float = 1.0, step: float = 0.02) -> None:
        super().__init__(min_duration, max_duration)
        require_positive(step=step)
        self.step = step

    def boundaries(self, speech: Speech, start: int, end: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
        step = max(1, round(self.step * rate))
        frames = np.arange(start + step, end, step)
        return frames, np.zeros(len(frames))
