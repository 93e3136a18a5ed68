"""The stage in which the examples train the boundaries, the durations and the frames."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit
from torch import Tensor, nn

from torchseg._support import scratch
from torchseg._support.devices import lazy_device_map, placed
from torchseg._support.logistic import logistic_weights
from torchseg._support.noise import Noise
from torchseg._support.optimising import side_by_side
from torchseg._support.settings import Settings, positive
from torchseg._support.text import counted
from torchseg.errors import require, require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.lattice.evidence import evidence_of
from torchseg.lattice.known import disjoint
from torchseg.spans import Spans, batches
from torchseg.stages.boundaries.matching import Matching, MatchingSettings
from torchseg.stages.boundaries.paths import Paths, PathSettings, at_peaks
from torchseg.stages.context import State
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate
from torchseg.stages.supervision.classifier import BLOCK, ClassifierSettings, FrameClassifier, cross_entropy
from torchseg.stages.supervision.targets import Targets, TargetSettings, blurred

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EnsembleSettings(Settings):
    """The ensemble of classifiers, and how its output is used.

    Args:
        size: classifiers. Each is tested on a fold of its own.
        folds: the number of folds that the examples are dealt into.
        block: consecutive examples that go to the same fold.
        sharpness: multiplies the log odds of an edge. The targets are blurred, so the plain odds are too cautious.
        smoothing: seconds over which those odds are smoothed; the middle of a ragged peak is better than its top.
        temperature: softens the letters' probabilities, since the runners-up also say how a frame sounds.
        useful_letters: the letters get their full weight once this share of their entropy is explained in the tests.
    """

    size: int = positive(3)
    folds: int = positive(10)
    block: int = positive(4)
    sharpness: float = positive(3.5)
    smoothing: float = positive(0.016)
    temperature: float = positive(2.0)
    useful_letters: float = positive(0.2)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.folds >= max(self.size, 2), f"folds must be at least 2, and at least size ({self.size})")


class Supervision(Preparation):
    """Frame classifiers learn where the examples begin and end, and their letters. Only runs with examples have it.

    Examples that a classifier has not seen decide how its odds are weighed against the earlier stages' cuts, and
    whether its letters are worth adding to the frames.

    Args:
        least_words: with fewer examples, nothing is trained, and they only name their clusters.
        steps: batches for each classifier, at most; few examples get fewer.
        hidden: units in each layer.
        letters: the spread of the letters' probabilities in the new frames, relative to that of the old frames.
        matching: the weight of how well a span matches tokens elsewhere.
        max_gap: seconds between two examples up to which they count as consecutive, and so set the mean duration.
        duration_prior: the weight of the earlier stages' mean duration beside theirs, in examples.
        targets: how the examples become targets for each frame.
        classifier: each classifier, and its training.
        ensemble: how the classifiers are tested, and how their output is used.
        paths: the search for the best cuts.
        span_matching: how a span is matched with the tokens.
    """

    learns_from_examples = True
    blend: Tensor  # the weights of the classifiers' odds and of the earlier cuts, and a bias
    mean: Tensor  # (letter,)
    scale: Tensor
    pacing: Tensor  # a word's mean duration, and the tokens' bonuses before and after matching
    given_duration: float | None = None
    _training_speech: Speech | None = None  # as `fit` classified it, until `reframed` hands it on

    def __init__(
        self,
        least_words: int = 100,
        steps: int = 2500,
        hidden: int = 96,
        letters: float = 1.0,
        matching: float = 3.0,
        *,
        max_gap: float = 0.1,
        duration_prior: float = 30.0,
        targets: TargetSettings = TargetSettings(),
        classifier: ClassifierSettings = ClassifierSettings(),
        ensemble: EnsembleSettings = EnsembleSettings(),
        paths: PathSettings = PathSettings(),
        span_matching: MatchingSettings = MatchingSettings(),
    ) -> None:
        super().__init__("blend", "mean", "scale", "pacing")
        require_positive(least_words=least_words, steps=steps, hidden=hidden, matching=matching)
        require_positive(duration_prior=duration_prior)
        require_non_negative(letters=letters, max_gap=max_gap)
        self.least_words, self.steps, self.hidden = least_words, steps, hidden
        self.letters, self.matching, self.max_gap, self.duration_prior = letters, matching, max_gap, duration_prior
        self.targets, self.classifier, self.ensemble, self.paths = targets, classifier, ensemble, paths
        self.classifiers, self.matcher = nn.ModuleList(), Matching(span_matching)

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(self.steps / 3000 + 0.05 * hours, 1.4 + 0.1 * hours)

    def use_word_duration(self, seconds: float) -> bool:
        self.given_duration = seconds
        return False  # it runs only with examples

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray | None:
        if not len(words := report.examples):  # there are only wrong tokens
            return None
        rows = disjoint(spans := speech.spans(words))
        targets = Targets.of(speech, spans := spans[rows], words.cluster[rows].tolist(), self.targets)
        (usable, order), ensemble = np.unique(targets.words, return_inverse=True), self.ensemble
        if len(usable) < max(self.least_words, ensemble.folds * ensemble.block):
            log.info("%s are too few to learn boundaries or frames from", counted(len(usable), "example"))
            return None
        self._build(speech.frames.shape[1], targets.letters.shape[1])
        folds = order // ensemble.block % ensemble.folds
        steps = min(self.steps, max(round(self.classifier.steps_per_word * len(usable)), self.classifier.min_steps))
        trainings = [
            own.fit(speech.frames, targets[folds != fold], steps, Noise()) for fold, own in enumerate(self._classifiers)
        ]
        report.losses(side_by_side(trainings, steps))
        self._calibrate(speech, targets[folds < ensemble.size], folds[folds < ensemble.size])
        duration = self.given_duration or self.word_duration(speech, spans)
        paths = Paths(speech := self._classified(speech), duration, self.paths)
        cuts = paths.best(self.matching * self.matcher.fit(speech, paths.best().tokens, paths.spans))
        self.pacing = torch.tensor([duration, paths.bonus, cuts.bonus], dtype=torch.float64)
        report.cuts(cuts.tokens)
        self._training_speech = speech
        return cuts.evidence

    def forward(self, speech: Speech) -> Speech:
        if not len(self.blend):
            return speech
        duration, before, after = self.pacing.tolist()
        paths = Paths(speech := self._classified(speech), duration, self.paths, before)
        return replace(speech, evidence=paths.best(self.matching * self.matcher(speech, paths.spans), after).evidence)

    def reframed(self, speech: Speech) -> Speech:
        classified, self._training_speech = self._training_speech, None
        return classified or self._classified(speech)

    def restore(self, state: State) -> None:
        state = self._with_current_keys(state)
        if len(state["blend"]):
            self._build(state["classifiers.0.first.weight"].shape[1], len(state["mean"]))
        super().restore(state)

    def word_duration(self, speech: Speech, examples: Spans) -> float:
        """The mean, in seconds. Words picked here and there are no fair sample, so only consecutive ones count."""
        rate, evidence = speech.frame_rate * speech.pace, evidence_of(speech)
        before = speech.stretches.lengths.sum() / (len(speech.stretches) + (evidence > 0).sum())
        touches = examples.start[1:] - examples.end[:-1] <= self.max_gap * rate
        lengths = examples.lengths[np.r_[touches, False] | np.r_[False, touches]]
        return float((lengths.sum() + self.duration_prior * before) / (len(lengths) + self.duration_prior) / rate)

    def _build(self, features: int, letters: int) -> None:
        built = (FrameClassifier(features, self.hidden, letters, self.classifier) for _ in range(self.ensemble.size))
        self.classifiers = nn.ModuleList(built)

    @property
    def _classifiers(self) -> list[FrameClassifier]:
        return [classifier for classifier in self.classifiers if isinstance(classifier, FrameClassifier)]

    def _calibrate(self, speech: Speech, targets: Targets, folds: np.ndarray) -> None:
        """Weigh the edges and the letters, judging each fold by the classifier that was not trained on it."""
        odds = torch.empty(len(targets), 1 + targets.letters.shape[1])
        for fold, classifier in enumerate(self._classifiers):
            odds[folds == fold] = classifier.odds(speech.frames, targets.rows[folds == fold])
        cues = np.stack([odds[:, 0].numpy(), self._earlier_cuts(speech)[targets.rows], np.ones(len(targets))], 1)
        self.blend = torch.from_numpy(logistic_weights(cues, targets.edges.numpy()))
        entropy = cross_entropy((targets.letters.mean(0) + 1e-9).log(), targets.letters)
        explained = float(1 - cross_entropy(odds[:, 1:], targets.letters) / (entropy + 1e-9))
        explained *= bool(entropy > 0.1)  # with nearly one letter throughout, there is nothing to explain
        trust, shares = np.clip(explained / self.ensemble.useful_letters, 0, 1), self._letters(odds)
        spread = (speech.frames[targets.rows].var(0).sum() / (shares.var(0).sum() + 1e-9)).sqrt()
        self.mean, self.scale = shares.mean(0), self.letters * trust * spread
        log.info("The examples' letters get %.0f%% of their weight in the frames", 100 * trust)
        log.debug("Explained: %.2f; blend: %s", explained, self.blend.tolist())

    def _classified(self, speech: Speech) -> Speech:
        """The speech, with the letters appended to its frames, and the peaks of the blended odds as evidence."""
        edges = np.empty(len(speech.frames), np.float32)

        def within(block: slice) -> Tensor:
            odds = torch.stack([classifier.odds_in(speech.frames, block) for classifier in self._classifiers]).mean(0)
            edges[block] = odds[:, 0].numpy()
            letters = self.scale * (self._letters(odds) - self.mean)
            return torch.cat([speech.frames[block], letters[:, : None if self.scale else 0]], 1)

        with placed(self.classifiers):
            frames = scratch.joined(lazy_device_map(within, batches(len(speech.frames), BLOCK)))
        own, earlier, bias = self.blend.tolist()
        blended = own * edges + earlier * self._earlier_cuts(speech) + bias
        smooth = gaussian_filter1d(blended, self.ensemble.smoothing * speech.frame_rate)
        added = frames.shape[1] - speech.frames.shape[1]
        speech = replace(speech, frames=frames, cepstral=False, supervised_features=added)
        return at_peaks(speech, self.ensemble.sharpness * smooth)

    def _letters(self, odds: Tensor) -> Tensor:
        return (odds[:, 1:] / self.ensemble.temperature).softmax(1)

    def _earlier_cuts(self, speech: Speech) -> np.ndarray:
        """(frame,) the earlier stages' probability of a boundary, blurred like the targets."""
        return blurred(expit(evidence_of(speech)), self.targets.edge_blur * speech.frame_rate)
