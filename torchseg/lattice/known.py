"""A lattice in which some words are known."""

from dataclasses import replace

import numpy as np

from torchseg.features import Speech
from torchseg.lattice.candidates import Candidates
from torchseg.lattice.lattice import Lattice
from torchseg.spans import Spans


def disjoint(spans: Spans) -> np.ndarray:
    """The rows of the spans in order of time, without any that overlap an earlier one after rounding to frames."""
    order = np.argsort(spans.start, kind="stable")
    return order[spans.start[order] >= np.r_[0, np.maximum.accumulate(spans.end[order])[:-1]]]


def lattice_around(
    candidates: Candidates, speech: Speech, known: Spans, min_remainder: float
) -> tuple[Lattice, np.ndarray]:
    """A lattice in which each known span is a stretch with one path, and the numbers of those stretches.

    Speech of under `min_remainder` seconds beside a known span is left out.
    """
    rests, _ = speech.stretches.outside(known, min_remainder * speech.frame_rate * speech.pace)
    stretches = rests + known
    order = np.argsort(stretches.start)
    is_known = order >= len(rests)
    return candidates.build(replace(speech, stretches=stretches[order]), is_known), np.flatnonzero(is_known)
