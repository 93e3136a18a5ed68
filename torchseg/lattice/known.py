"""A lattice in which some words are known."""

from dataclasses import replace

import numpy as np

from torchseg.features import Speech
from torchseg.lattice.candidates import Candidates
from torchseg.lattice.lattice import Lattice
from torchseg.spans import Spans

_SHORTEST_REST = 0.1  # seconds; less speech beside a known word is the detector's margin, or a slip of its edge


def disjoint(spans: Spans) -> np.ndarray:
    """The rows of the spans, in order of time, but for any that rounding to frames has pushed into the one before."""
    order = np.argsort(spans.start, kind="stable")
    return order[spans.start[order] >= np.r_[0, np.maximum.accumulate(spans.end[order])[:-1]]]


def lattice_around(candidates: Candidates, speech: Speech, known: Spans) -> tuple[Lattice, np.ndarray]:
    """Each known span, in order, becomes a stretch with one path. Also returns the numbers of those stretches."""
    rests, _ = speech.stretches.outside(known, _SHORTEST_REST * speech.frame_rate * speech.pace)
    stretches = rests + known
    order = np.argsort(stretches.start)
    is_known = order >= len(rests)
    return candidates.build(replace(speech, stretches=stretches[order]), is_known), np.flatnonzero(is_known)
