"""Boundary candidates from earlier stages."""

import numpy as np

from torchseg.errors import require, require_non_negative
from torchseg.features import Speech
from torchseg.lattice.candidates import Candidates


class Evidence(Candidates):
    """Boundaries where the stages in `preparation` found evidence of one, weighted by it.

    Args:
        min_duration: the shortest word, in seconds.
        max_duration: the longest word, in seconds.
        floor: log odds; places with less evidence are no candidates.
        weight: multiplies the log odds, to balance an acoustic score that counts once per 10 ms.
    """

    def __init__(
        self, min_duration: float = 0.06, max_duration: float = 1.0, floor: float = -4.0, weight: float = 1.0
    ) -> None:
        super().__init__(min_duration, max_duration)
        require_non_negative(weight=weight)
        self.floor, self.weight = floor, weight

    def boundaries(self, speech: Speech, start: int, end: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
        odds = evidence_of(speech)[start:end]
        nodes = np.concatenate([[0], np.flatnonzero(odds[1:] > self.floor) + 1, [end - start]])
        inner = self._without_wide_gaps(nodes, rate)
        return start + inner, self.weight * odds[inner].clip(self.floor).astype(float)


def evidence_of(speech: Speech) -> np.ndarray:
    require(speech.evidence is not None, "there is no evidence of boundaries; add Predictability to `preparation`")
    return np.asarray(speech.evidence)
