"""What the stages with whole-word HMMs share: keeping the models, and decoding new speech with them."""

import numpy as np
import torch
from torch import Tensor

from torchseg.features import Speech
from torchseg.features.excerpts import in_excerpts, regions_of
from torchseg.spans import Spans
from torchseg.stages.hmm.loop import Decoding, WordLoop
from torchseg.stages.hmm.observations import Folds, folds_of, observe, rotated
from torchseg.stages.hmm.training import Training
from torchseg.stages.hmm.words import Word, WordTrainer
from torchseg.stages.refinement import Refinement

PASSES = 2  # of decoding and training in a cycle
_DECODED = 30.0  # minutes at once


class WordModels(Refinement):
    basis: Tensor
    whitening: Tensor
    _onward = 0.0  # the share of a brief pause that goes to the word after it

    def __init__(
        self, state_duration: float, language_weight: float, adaptation: float, rotate_speakers: bool, min_pause: float
    ) -> None:
        super().__init__("basis", "whitening")
        self.state_duration, self.language_weight, self.adaptation = state_duration, language_weight, adaptation
        self.rotate_speakers, self.min_pause = rotate_speakers, min_pause
        self.loop = WordLoop()

    def _begin(self, speech: Speech, basis: np.ndarray) -> Training:
        """A training without words yet."""
        regions = regions_of(speech)
        folds, state_frames = folds_of(speech, regions), self.state_duration * speech.frame_rate * speech.pace
        trainer = WordTrainer(observe(speech, basis), folds, folds.speaker.max() + 1, state_frames, self.adaptation)
        quiet = np.setdiff1d(regions.rows(), speech.stretches.rows())
        return Training(trainer, regions, quiet, self.language_weight, self.rotate_speakers)

    def _keep(self, training: Training, basis: np.ndarray, words: list[Word]) -> None:
        self.basis, self.whitening = torch.tensor(basis), torch.tensor(training.whitening)
        self.loop = training.loop(words)
        self.loop.means = torch.tensor(np.concatenate([word.pooled for word in words]))[None, None]

    def _decode(self, speech: Speech) -> Decoding:
        """With the means of all training speakers, to which this speech's speakers are rotated."""
        found, states = [], np.zeros(len(speech.frames), np.int32)
        for excerpt in in_excerpts(speech, _DECODED):
            own = self._decode_at_once(excerpt.speech)
            found.append(own._replace(pieces=(pieces := excerpt.outward(own.pieces)), states=states))
            states[pieces.rows()] = own.states[own.pieces.rows()]
        pieces = Spans.joined([own.pieces for own in found])
        labels, scores = np.concatenate([own.labels for own in found]), np.concatenate([own.scores for own in found])
        order = np.argsort(pieces.start)
        return Decoding(pieces[order], labels[order], scores[order], states)

    def _decode_at_once(self, speech: Speech) -> Decoding:
        raw, whitening, regions = observe(speech, self.basis.numpy()), self.whitening.numpy(), regions_of(speech)
        speakers, one_fold = speech.speaker_at(np.arange(len(raw))), Folds(*np.zeros((2, len(raw)), np.int64))
        adapted = raw
        for _ in range(PASSES if self.rotate_speakers else 0):
            pieces, labels, _, states = self._best_path(adapted @ whitening, one_fold, regions)
            rows = pieces[labels >= 0].rows()
            targets = self.loop.means.numpy()[0, 0, states[rows]] @ np.linalg.inv(whitening)
            adapted = rotated(raw, speakers, rows, targets)
        return self._best_path(adapted @ whitening, one_fold, regions)

    def _best_path(self, observations: np.ndarray, folds: Folds, regions: Spans) -> Decoding:
        return self.loop(observations, folds, regions)

    def _without_brief_pauses(self, speech: Speech, tokens: Spans) -> Spans:
        brief = tokens.start[1:] - tokens.end[:-1] < self.min_pause * speech.frame_rate * speech.pace
        joined = brief & (np.diff(speech.utterance_at(tokens.start)) == 0)
        cuts = tokens.start[1:] - np.rint(self._onward * (tokens.start[1:] - tokens.end[:-1])).astype(np.int64)
        starts, ends = np.where(joined, cuts, tokens.start[1:]), np.where(joined, cuts, tokens.end[:-1])
        return Spans(np.r_[tokens.start[:1], starts], np.r_[ends, tokens.end[-1:]])
