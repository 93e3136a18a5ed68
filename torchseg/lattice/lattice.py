"""The spans that may be words, in storage that grows linearly with the speech."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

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

    def ends(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and end nodes of these spans."""
        start = np.searchsorted(self.first_span, numbers, side="right") - 1
        return start, self.first_end[start] + numbers - self.first_span[start]

    def spans(self, numbers: np.ndarray) -> Spans:
        start, end = self.ends(numbers)
        return Spans(self.nodes[start], self.nodes[end])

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
