"""The spans that may be words, in storage that grows linearly with the speech."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from torchseg.posterior import Cuts
from torchseg.spans import Spans


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes are the frames at which a word may begin or end.

    The spans from node n are numbered `first_span[n]` up to `first_span[n + 1]`, and end at consecutive nodes
    from `first_end[n]`. Every stretch of speech has at least one path from its first node to its last.
    """

    nodes: np.ndarray  # (node,) frames, stretch after stretch
    first_node: np.ndarray  # (stretch + 1,)
    first_end: np.ndarray  # (node,)
    first_span: np.ndarray  # (node + 1,)
    priors: np.ndarray  # (node,) log weight of a boundary there
    frame_rate: float  # frames per second of speech at the usual speaking rate
    evidence: np.ndarray | None = None  # (span,) added to the log density of each span's embedding
    word_frames: float | None = None  # the mean length of a token, if the sampler is to hold it
    passed: np.ndarray | None = None  # (node,) the chance that a span which was pruned away passes over it

    def __len__(self) -> int:
        return int(self.first_span[-1])

    @property
    def graph(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arrays that compiled code walks."""
        return self.nodes, self.first_end, self.first_span, self.priors

    @cached_property
    def stretches(self) -> Spans:
        """The span numbers of each stretch."""
        edges = self.first_span[self.first_node]
        return Spans(edges[:-1], edges[1:])

    @cached_property
    def all_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """`ends` of every span."""
        counts = np.diff(self.first_span)
        return np.arange(len(counts)).repeat(counts), Spans(self.first_end, self.first_end + counts).rows()

    @cached_property
    def lengths(self) -> np.ndarray:
        """(span,) frames."""
        return self.nodes[self.all_ends[1]] - self.nodes[self.all_ends[0]]

    @property
    def frames(self) -> int:
        """The length of all the stretches."""
        return int((self.nodes[self.first_node[1:] - 1] - self.nodes[self.first_node[:-1]]).sum())

    def ends(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and end nodes of these spans."""
        start = np.searchsorted(self.first_span, numbers, side="right") - 1
        return start, self.first_end[start] + numbers - self.first_span[start]

    def spans(self, numbers: np.ndarray) -> Spans:
        start, end = self.ends(numbers)
        return Spans(self.nodes[start], self.nodes[end])

    def pruned(self, numbers: np.ndarray, chances: np.ndarray | None = None) -> "Lattice":
        """A smaller lattice with these spans, each of which must lie on a path of such spans through its stretch.

        It holds some others between the same nodes too, since a node's spans must end at consecutive nodes.
        With the `chances` of all the spans, it records how likely those that it lacks are to pass over each node.
        """
        kept, places = np.unique(np.concatenate(self.ends(numbers)), return_inverse=True)
        start, end = places.reshape(2, -1)
        first, stop = np.full(len(kept), len(kept)), np.arange(len(kept)) + 1
        np.minimum.at(first, start, end)
        np.maximum.at(stop, start, end + 1)
        stop = np.maximum.accumulate(stop)  # the search for a node's incoming spans relies on this order
        first = np.minimum(first, stop)
        arrays = {"first_end": first, "first_span": np.r_[0, np.cumsum(stop - first)], "priors": self.priors[kept]}
        smaller = replace(self, nodes=self.nodes[kept], first_node=np.searchsorted(kept, self.first_node), **arrays)
        if chances is None:
            return smaller
        (start, end), size = (kept[own] for own in smaller.all_ends), len(self.nodes)
        lost = chances.copy()
        lost[self.first_span[start] + end - self.first_end[start]] = 0
        passed = np.cumsum(np.bincount(self.all_ends[0] + 1, lost, size) - np.bincount(self.all_ends[1], lost, size))
        return replace(smaller, passed=passed[kept].clip(0, 1))

    def cuts(self, stretches: Spans, probability: np.ndarray, tokens: Spans) -> Cuts:
        """The nodes that lie inside these stretches of speech, given the (node,) chances of a boundary."""
        frames, rows = np.unique(self.nodes, return_index=True)  # beside an example, two nodes share a frame
        inside = ~np.isin(frames, np.r_[stretches.start, stretches.end])
        probability = probability if self.passed is None else probability * (1 - self.passed)
        return Cuts(frames[inside], probability[rows[inside]].clip(0, 1), tokens.start)

    def evidence_in(self, stretch: int) -> np.ndarray:
        """(span,) for that stretch's spans, or a single zero."""
        if self.evidence is None:
            return np.zeros(1, np.float32)
        return self.evidence[self.stretches.start[stretch] : self.stretches.end[stretch]]

    def sample(self, count: int, random: np.random.Generator) -> Spans:
        """Different spans, drawn uniformly; all of them, if there are no more than `count`."""
        return self.spans(np.sort(random.choice(len(self), min(count, len(self)), replace=False)))

    def blocks(self, size: int) -> Spans:
        """The span numbers in ranges of whole stretches, of about `size` spans each."""
        edges = np.r_[self.stretches.start, len(self)]
        cuts = np.unique(np.r_[edges[np.searchsorted(edges, np.arange(0, len(self), size))], len(self)])
        return Spans(cuts[:-1], cuts[1:])
