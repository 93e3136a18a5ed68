"""The stage in which the examples train the boundaries, the durations and the frames."""

import logging
from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.signal import find_peaks
from scipy.special import expit
from torch import Tensor, nn

from torchseg._support import scratch
from torchseg._support.text import counted
from torchseg.errors import require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.lattice.evidence import evidence_of
from torchseg.lattice.known import disjoint
from torchseg.spans import Spans, batches
from torchseg.stages.boundaries.matching import Matching
from torchseg.stages.boundaries.paths import Paths, inner_frames, with_evidence
from torchseg.stages.context import State
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate
from torchseg.stages.supervision.classifier import FrameClassifier, surprise
from torchseg.stages.supervision.targets import Targets, widened

log = logging.getLogger(__name__)
_PUPILS, _FOLDS, _RUN = 3, 10, 4  # each is tested on a fold of its own, made of runs of so many words
_STEPS_PER_WORD, _LEAST_STEPS = 1.5, 500
_SHARPNESS = 3.5  # the networks learn blurred edges, so their odds understate what they know
_SMOOTHING = 0.016  # seconds; the middle of a ragged peak is a better guess than its top
_USEFUL = 0.2  # of the letters' entropy, explained on held-out words, from which they get their full weight
_SOFTNESS = 2.0  # a temperature; the runners-up among the letters also say how a frame sounds
_TOUCHING, _PRIOR_WORDS = 0.1, 30  # seconds between words that follow each other; words that the old duration counts as


class Supervision(Preparation):
    """Three networks learn where the examples begin and end, and their letters. Only runs with examples have it.

    Examples that a network has not seen decide how its odds are weighed against the earlier stages' cuts, and whether
    its letters are worth adding to the frames.

    Args:
        least_words: fewer examples teach too little, and only name their clusters.
        steps: batches for each network, at most; few examples get fewer.
        hidden: units in each layer.
        letters: the spread of the letters' probabilities in the new frames, relative to that of the old frames.
        matching: the weight of how well a span matches tokens elsewhere.
    """

    learns_from_examples = True
    blend: Tensor  # the weights of the networks' odds and of the earlier cuts, and a bias
    mean: Tensor  # (letter,)
    scale: Tensor
    pacing: Tensor  # seconds of a word, and its bonuses before and after matching

    def __init__(
        self, least_words: int = 100, steps: int = 2500, hidden: int = 96, letters: float = 1.0, matching: float = 3.0
    ) -> None:
        super().__init__("blend", "mean", "scale", "pacing")
        require_positive(least_words=least_words, steps=steps, hidden=hidden, matching=matching)
        require_non_negative(letters=letters)
        self.least_words, self.steps, self.hidden = least_words, steps, hidden
        self.letters, self.matching = letters, matching
        self.classifiers, self.matcher = nn.ModuleList(), Matching()

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(self.steps / 800 + 0.3 * hours, 1.4 + 0.1 * hours)

    def fit(self, speech: Speech, report: Reporter) -> np.ndarray | None:
        if not len(words := report.examples):  # there are only wrong tokens
            return None
        rows = disjoint(spans := speech.spans(words))
        lessons = Targets.of(speech, spans := spans[rows], words.cluster[rows].tolist())
        taught, order = np.unique(lessons.words, return_inverse=True)
        if len(taught) < max(self.least_words, _FOLDS * _RUN):
            log.info("%s are too few to learn boundaries or frames from", counted(len(taught), "example"))
            return None
        self._build(speech.frames.shape[1], lessons.letters.shape[1])
        folds, steps = order // _RUN % _FOLDS, max(round(_STEPS_PER_WORD * len(taught)), _LEAST_STEPS)
        for fold, pupil in enumerate(self._pupils):
            pupil.fit(speech.frames, lessons[folds != fold], min(self.steps, steps), report.loss)
        self._calibrate(speech, lessons[folds < _PUPILS], folds[folds < _PUPILS])
        duration = word_duration(speech, spans)
        paths = Paths(speech := self._heard(speech), duration)
        cuts = paths.best(self.matching * self.matcher.fit(speech, paths.best().tokens, paths.spans))
        self.pacing = torch.tensor([duration, paths.bonus, cuts.bonus], dtype=torch.float64)
        report.cuts(cuts.tokens)
        return cuts.evidence

    def forward(self, speech: Speech) -> Speech:
        if not len(self.blend):
            return speech
        duration, before, after = self.pacing.tolist()
        paths = Paths(speech := self._heard(speech), duration, before)
        return replace(speech, evidence=paths.best(self.matching * self.matcher(speech, paths.spans), after).evidence)

    def reframed(self, speech: Speech) -> Speech:
        return self._heard(speech)

    def restore(self, state: State) -> None:
        state = self._with_current_keys(state)
        if len(state["blend"]):
            self._build(state["classifiers.0.first.weight"].shape[1], len(state["mean"]))
        super().restore(state)

    def _build(self, features: int, letters: int) -> None:
        self.classifiers = nn.ModuleList(FrameClassifier(features, self.hidden, letters) for _ in range(_PUPILS))

    @property
    def _pupils(self) -> list[FrameClassifier]:
        return [pupil for pupil in self.classifiers if isinstance(pupil, FrameClassifier)]

    def _calibrate(self, speech: Speech, lessons: Targets, folds: np.ndarray) -> None:
        """On lessons that the network of each one's fold has not seen."""
        odds = torch.empty(len(lessons), 1 + lessons.letters.shape[1])
        for fold, pupil in enumerate(self._pupils):
            odds[folds == fold] = pupil.odds(speech.frames, lessons.rows[folds == fold])
        cues = np.stack([odds[:, 0].numpy(), _earlier_cuts(speech)[lessons.rows], np.ones(len(lessons))], 1)
        self.blend = torch.from_numpy(logistic_weights(cues, lessons.edges.numpy()))
        by_chance = surprise((lessons.letters.mean(0) + 1e-9).log(), lessons.letters)
        explained = float(1 - surprise(odds[:, 1:], lessons.letters) / (by_chance + 1e-9)) * bool(by_chance > 0.1)
        trust, shares = np.clip(explained / _USEFUL, 0, 1), (odds[:, 1:] / _SOFTNESS).softmax(1)
        spread = (speech.frames[lessons.rows].var(0).sum() / (shares.var(0).sum() + 1e-9)).sqrt()
        self.mean, self.scale = shares.mean(0), self.letters * trust * spread
        log.info("The examples' letters get %.0f%% of their weight in the frames", 100 * trust)
        log.debug("Explained: %.2f; blend: %s", explained, self.blend.tolist())

    def _heard(self, speech: Speech) -> Speech:
        """With the letters after the frames, and the peaks of the blended odds as evidence."""
        edges = np.empty(len(speech.frames), np.float32)

        def within(block: slice) -> Tensor:
            odds = torch.stack(
                [pupil.odds(speech.frames, np.arange(block.start, block.stop)) for pupil in self._pupils]
            ).mean(0)
            edges[block] = odds[:, 0].numpy()
            letters = self.scale * ((odds[:, 1:] / _SOFTNESS).softmax(1) - self.mean)
            return torch.cat([speech.frames[block], letters[:, : None if self.scale else 0]], 1)

        frames = scratch.joined(map(within, batches(len(speech.frames), 4096)))
        (own, earlier, bias), rows = self.blend.tolist(), inner_frames(speech)
        odds = np.full(len(edges), -np.inf, np.float32)
        blended = own * edges + earlier * _earlier_cuts(speech) + bias
        odds[rows] = _SHARPNESS * gaussian_filter1d(blended, _SMOOTHING * speech.frame_rate)[rows]
        peaks = find_peaks(odds)[0]
        return with_evidence(replace(speech, frames=frames, cepstral=False), peaks, odds[peaks])


def _earlier_cuts(speech: Speech) -> np.ndarray:
    """(frame,) from 0 to 1."""
    return widened(expit(evidence_of(speech)), speech)


def logistic_weights(cues: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Of (row, cue) values, under a standard normal prior. All but the last, a bias, are kept from turning negative."""

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = cues @ weights
        loss = (np.logaddexp(0, odds) - chances * odds).sum() + weights @ weights / 2
        return loss, cues.T @ (expit(odds) - chances) + weights

    bounds = [(0, None)] * (cues.shape[1] - 1) + [(None, None)]
    return minimize(cost, np.zeros(cues.shape[1]), jac=True, bounds=bounds).x


def word_duration(speech: Speech, examples: Spans) -> float:
    """Seconds at the usual pace. Words picked here and there are no fair sample, so only those in a row count."""
    rate, evidence = speech.frame_rate * speech.pace, evidence_of(speech)
    before = speech.stretches.lengths.sum() / (len(speech.stretches) + (evidence > 0).sum())
    touches = examples.start[1:] - examples.end[:-1] <= _TOUCHING * rate
    lengths = examples.lengths[np.r_[touches, False] | np.r_[False, touches]]
    return float((lengths.sum() + _PRIOR_WORDS * before) / (len(lengths) + _PRIOR_WORDS) / rate)
