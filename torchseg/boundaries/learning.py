"""Boundaries that teach themselves."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchseg.boundaries.matching import Matching
from torchseg.boundaries.network import BoundaryNetwork
from torchseg.boundaries.paths import Paths, inner_frames
from torchseg.boundaries.predictability import Predictability
from torchseg.errors import require, require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.progress import progress
from torchseg.stages.base import Stage
from torchseg.stages.preparation import Preparation, Reporter


class BoundaryLearning(Preparation):
    """In each round, a network learns the current cuts, and the speech is cut again by its odds and by matching.

    Args:
        rounds: of learning and cutting.
        matching: the weight of how well a span matches the current tokens elsewhere; 0 leaves it out.
        word_duration: seconds that a token lasts on average. Left free, the tokens drift to syllables.
        context: seconds that the network sees on either side.
        hidden: its units.
        steps: batches that it is trained on in a round.
    """

    bonuses: Tensor  # for a token, before and after matching

    def __init__(
        self,
        rounds: int = 5,
        matching: float = 2.0,
        word_duration: float = 0.27,
        context: float = 0.06,
        hidden: int = 32,
        steps: int = 200,
    ) -> None:
        super().__init__("bonuses")
        require_positive(rounds=rounds, word_duration=word_duration, context=context, hidden=hidden, steps=steps)
        require_non_negative(matching=matching)
        self.rounds, self.matching, self.word_duration = rounds, matching, word_duration
        self.context, self.hidden, self.steps = context, hidden, steps
        self.matcher = Matching()
        self.network = BoundaryNetwork(context, hidden)

    def replaces(self, previous: Stage) -> bool:
        return isinstance(previous, Predictability)

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray:
        require(len(inner_frames(speech)), "too little speech to learn boundaries from")
        cuts = Paths(speech, self.word_duration).best()
        for _ in progress(range(self.rounds), "Learning boundaries", "round"):
            self.network = BoundaryNetwork(self.context, self.hidden)  # afresh, so that old slips are forgotten
            self.network.fit(speech, cuts.tokens, self.steps, report.loss)
            paths = Paths(self.network(speech), self.word_duration)
            cuts = paths.best(self.matching and self.matching * self.matcher.fit(speech, cuts.tokens, paths.spans))
            report.cuts(cuts.tokens)
        self.bonuses = torch.tensor([paths.bonus, cuts.bonus])
        return cuts.evidence

    def forward(self, speech: Speech) -> Speech:
        before, after = self.bonuses.tolist()
        paths = Paths(self.network(speech), self.word_duration, before)
        cuts = paths.best(self.matching and self.matching * self.matcher(speech, paths.spans), after)
        return replace(speech, evidence=cuts.evidence)
