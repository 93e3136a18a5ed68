"""Boundaries that teach themselves."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchseg.errors import require, require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.lattice.evidence import evidence_of
from torchseg.stages.boundaries.matching import Matching
from torchseg.stages.boundaries.network import BoundaryNetwork
from torchseg.stages.boundaries.paths import Paths, inner_frames
from torchseg.stages.boundaries.pauses import Pauses
from torchseg.stages.boundaries.syllables import typical_word
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate

_TRUST = 0.6  # the network learns from the cues, so the sum of their odds overstates what they know


class BoundaryLearning(Preparation):
    """In each round, a network learns the current cuts, and the speech is cut again by its odds and by matching.

    The cues that gave the first cuts keep a say in every round, since the network alone drifts away from them.

    Args:
        rounds: of learning and cutting.
        matching: the weight of how well a span matches the current tokens elsewhere; 0 leaves it out.
        pauses: the weight of how like a place is to the edges of pauses. Where that cue is trusted, `matching` doubles.
        prior: the weight that the earlier stages' evidence keeps beside the network's.
        word_duration: seconds that a token lasts on average. Left free, the tokens drift to syllables.
            By default it follows the speech's syllable rate.
        context: seconds that the network sees on either side.
        hidden: its units.
        steps: batches that it is trained on in a round.
    """

    bonuses: Tensor  # for a token, before and after matching
    typical: Tensor  # seconds of a word

    def __init__(
        self,
        rounds: int = 5,
        matching: float = 1.6,
        pauses: float = 1.6,
        prior: float = 0.8,
        word_duration: float | None = None,
        context: float = 0.06,
        hidden: int = 32,
        steps: int = 200,
    ) -> None:
        super().__init__("bonuses")
        require_positive(rounds=rounds, word_duration=word_duration, context=context, hidden=hidden, steps=steps)
        require_non_negative(matching=matching, pauses=pauses, prior=prior)
        self.rounds, self.matching, self.pauses, self.prior = rounds, matching, pauses, prior
        self.word_duration, self.context, self.hidden, self.steps = word_duration, context, hidden, steps
        self.matcher = Matching()
        self.edges = Pauses()
        self.network = BoundaryNetwork(context, hidden)

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0.18 * self.rounds * hours, 1.4 + 0.08 * hours)

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray:
        require(len(inner_frames(speech)), "too little speech to learn boundaries from")
        if self.pauses:
            self.edges.fit(speech)
        cues = (edges := self.pauses * self.edges(speech)) + self.prior * _everywhere(speech)
        self.register_buffer("typical", torch.tensor(typical_word(speech), dtype=torch.float64))
        rounds = report.rounds(self, self.rounds, "Learning boundaries")
        resumed = speech.spans(report.tokens)
        tokens = resumed if len(resumed) else Paths(_plus(speech, edges), self.duration).best().tokens
        for _ in rounds:
            self.network = BoundaryNetwork(self.context, self.hidden)  # afresh, so that old slips are forgotten
            self.network.fit(speech, tokens, self.steps, report.loss)
            paths = Paths(_plus(self.network(speech), cues, _TRUST), self.duration)
            cuts = paths.best(self.matching and self._matching * self.matcher.fit(speech, tokens, paths.spans))
            report.cuts(tokens := cuts.tokens)
        self.bonuses = torch.tensor([paths.bonus, cuts.bonus])
        return cuts.evidence

    def forward(self, speech: Speech) -> Speech:
        before, after = self.bonuses.tolist()
        cues = self.pauses * self.edges(speech) + self.prior * _everywhere(speech)
        paths = Paths(_plus(self.network(speech), cues, _TRUST), self.duration, before)
        cuts = paths.best(self.matching and self._matching * self.matcher(speech, paths.spans), after)
        return replace(speech, evidence=cuts.evidence)

    @property
    def duration(self) -> float:
        """That tokens are held to, once fitted."""
        return self.word_duration or self.typical.item()

    @property
    def _matching(self) -> float:
        """Frames that are good enough for the pauses to be trusted also match more surely."""
        return self.matching * (1 + self.edges.trust.item())


def _everywhere(speech: Speech) -> np.ndarray:
    """(frame,) the evidence, interpolated between the places that have any."""
    evidence = evidence_of(speech)
    places = np.flatnonzero(np.isfinite(evidence))
    return np.interp(np.arange(len(evidence)), places, evidence[places]) if len(places) else np.zeros(len(evidence))


def _plus(speech: Speech, odds: np.ndarray, weight: float = 1.0) -> Speech:
    return replace(speech, evidence=(weight * (evidence_of(speech) + odds)).astype(np.float32))
