"""Self-training of a boundary network."""

import logging
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchseg._support.optimising import OptimiserSettings
from torchseg.errors import require, require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.lattice.evidence import evidence_of
from torchseg.stages.boundaries.duration import DurationSettings, find_word_duration
from torchseg.stages.boundaries.matching import Matching, MatchingSettings
from torchseg.stages.boundaries.network import BoundaryNetwork
from torchseg.stages.boundaries.paths import Paths, PathSettings, at_peaks, inner_frames, interpolated_evidence
from torchseg.stages.boundaries.pauses import Pauses, PauseSettings
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate

log = logging.getLogger(__name__)


class BoundaryLearning(Preparation):
    """In each round, a network learns the current cuts, and the speech is cut again by its odds and by matching.

    The cues that gave the first cuts count in every round, since the network alone drifts away from them.

    Args:
        rounds: how often the network is trained and the speech is cut again.
        matching: the weight of how well a span matches the current tokens elsewhere; 0 leaves it out.
        pauses: the weight of how like a place is to the edges of pauses. Where that cue is trusted, `matching` doubles.
        prior: the weight that the earlier stages' evidence keeps beside the network's.
        word_duration: seconds that a token lasts on average. By default it is found from the speech.
        context: seconds that the network sees on either side.
        hidden: units in its hidden layer.
        steps: batches that it is trained on in a round.
        dropout: the share of its hidden units that are dropped in training.
        scale: multiplies the sum of all log odds. The network learns from the cues, so the plain sum is too confident.
        undecided: pass on the log odds themselves, shifted so that as many are positive as there are cuts, for a
            sampler with a `word_size`. Otherwise they are the best path's max-marginals, which leave it little to do.
        optimiser: how the network is trained.
        paths: the search for the best cuts.
        span_matching: how a span is matched with the tokens.
        pause_edges: how a place is compared with the edges of pauses.
        word_size: how the default `word_duration` is found.
    """

    bonuses: Tensor  # the log weights added for each token before and after matching or, if undecided, the shift
    typical: Tensor  # the default `word_duration`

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
        *,
        dropout: float = 0.2,
        scale: float = 0.6,
        undecided: bool = False,
        optimiser: OptimiserSettings = OptimiserSettings(batch_size=512),
        paths: PathSettings = PathSettings(),
        span_matching: MatchingSettings = MatchingSettings(),
        pause_edges: PauseSettings = PauseSettings(),
        word_size: DurationSettings = DurationSettings(),
    ) -> None:
        super().__init__("bonuses")
        require_positive(rounds=rounds, word_duration=word_duration, context=context, hidden=hidden, steps=steps)
        require_non_negative(matching=matching, pauses=pauses, prior=prior, scale=scale)
        require_share(dropout=dropout)
        self.rounds, self.matching, self.pauses, self.prior = rounds, matching, pauses, prior
        self.word_duration, self.context, self.hidden, self.steps = word_duration, context, hidden, steps
        self.dropout, self.scale, self.optimiser = dropout, scale, optimiser
        self.undecided, self.paths, self.word_size = undecided, paths, word_size
        self.matcher, self.edges = Matching(span_matching), Pauses(pause_edges)
        self.network = BoundaryNetwork(context, hidden, dropout)

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        each_round = 0.01 + 0.04 * bool(self.matching)
        return CostEstimate(0.15 + (0.04 + each_round * self.rounds) * hours, 1.4 + 0.08 * hours)

    def use_word_duration(self, seconds: float) -> bool:
        self.word_duration = seconds
        return True

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray:
        require(len(inner_frames(speech)), "too little speech to learn boundaries from")
        if self.pauses:
            self.edges.fit(speech)
        edges, cues = self._cues(speech)
        first = at_peaks(speech, self.scale * cues) if self.undecided else _plus(speech, edges)
        duration = self.word_duration or find_word_duration(first, self.word_size, self.paths)
        advice = "" if self.word_duration else "; --word_duration overrides that"
        log.info("Taking words to last %.2f s on average%s", duration, advice)
        self.register_buffer("typical", torch.tensor(duration, dtype=torch.float64))
        rounds = report.rounds(self, self.rounds, "Learning boundaries")
        resumed = speech.spans(report.tokens)
        tokens = resumed if len(resumed) else Paths(first, self.duration, self.paths).best().tokens
        for _ in rounds:
            self.network = BoundaryNetwork(self.context, self.hidden, self.dropout)  # so that old errors are forgotten
            report.losses(self.network.fit(speech, tokens, self.steps, self.optimiser))
            paths = Paths(weighed := self._weighed(speech, cues), self.duration, self.paths)
            cuts = paths.best(self.matching and self._matching * self.matcher.fit(speech, tokens, paths.spans))
            report.cuts(tokens := cuts.tokens)
        if not self.undecided:
            self.bonuses = torch.tensor([paths.bonus, cuts.bonus])
            return cuts.evidence
        odds, inner_cuts = evidence_of(weighed), len(tokens) - len(speech.stretches)
        ranked = np.sort(odds[np.isfinite(odds)])[::-1]
        self.bonuses = torch.tensor([-ranked[min(inner_cuts, len(ranked) - 1)]])
        return odds + self.bonuses.item()

    def forward(self, speech: Speech) -> Speech:
        weighed = self._weighed(speech, self._cues(speech)[1])
        if self.undecided:
            return replace(speech, evidence=evidence_of(weighed) + self.bonuses.item())
        before, after = self.bonuses.tolist()
        paths = Paths(weighed, self.duration, self.paths, before)
        cuts = paths.best(self.matching and self._matching * self.matcher(speech, paths.spans), after)
        return replace(speech, evidence=cuts.evidence)

    def _cues(self, speech: Speech) -> tuple[np.ndarray, np.ndarray]:
        """(frame,) log odds from the edges of pauses, and from all the cues together."""
        edges = self.pauses * self.edges(speech)
        return edges, edges + self.prior * interpolated_evidence(speech)

    def _weighed(self, speech: Speech, cues: np.ndarray) -> Speech:
        """The speech with the network's log odds and the cues as its evidence."""
        if self.undecided:
            return at_peaks(speech, self.scale * (self.network.inner_odds(speech) + cues))
        return _plus(self.network(speech), cues, self.scale)

    @property
    def duration(self) -> float:
        """The mean duration that the tokens are held to, once the stage is fitted."""
        return self.word_duration or self.typical.item()

    @property
    def _matching(self) -> float:
        """Frames that are good enough for the pauses to be trusted also match more surely."""
        return self.matching * (1 + self.edges.trust.item())


def _plus(speech: Speech, odds: np.ndarray, weight: float = 1.0) -> Speech:
    return replace(speech, evidence=(weight * (evidence_of(speech) + odds)).astype(np.float32))
