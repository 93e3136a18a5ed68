"""What the stages with whole-word HMMs share: keeping the models, and decoding new speech with them."""

import numpy as np
import torch
from torch import Tensor

from torchseg.features import Speech
from torchseg.features.excerpts import in_excerpts, regions_of
from torchseg.spans import Spans
from torchseg.stages.hmm.loop import Decoding, WordLoop
from torchseg.stages.hmm.observations import Folds, folds_of, observe, rotated
from torchseg.stages.hmm.settings import HMMSettings
from torchseg.stages.hmm.training import Training
from torchseg.stages.hmm.words import Word, WordTrainer
from torchseg.stages.refinement import Refinement

_DECODED_MINUTES = 30.0  # speech that is decoded at once, which bounds the memory


class WordModels(Refinement):
    basis: Tensor
    whitening: Tensor

    def __init__(
        self,
        state_duration: float,
        language_weight: float,
        adaptation: float,
        rotate_speakers: bool,
        min_pause: float,
        hmm: HMMSettings,
    ) -> None:
        super().__init__("basis", "whitening")
        self.state_duration, self.language_weight, self.adaptation = state_duration, language_weight, adaptation
        self.rotate_speakers, self.min_pause, self.hmm = rotate_speakers, min_pause, hmm
        self.loop = WordLoop(hmm.skip_penalty)

    def begin(self, speech: Speech, basis: np.ndarray) -> Training:
        """Set up the training on this speech, with no words yet."""
        regions, observations = regions_of(speech, self.hmm.margin), observe(speech, basis, self.hmm.delta_window)
        folds, state_frames = folds_of(speech, regions), self.state_duration * speech.frame_rate * self._pace(speech)
        trainer = WordTrainer(observations, folds, folds.speaker.max() + 1, state_frames, self.adaptation, self.hmm)
        quiet = regions.rows_outside(speech.stretches)
        return Training(trainer, regions, quiet, self.language_weight, self.rotate_speakers)

    def _pace(self, speech: Speech) -> float:
        """The factor by which the durations of states follow the speaking rate."""
        return speech.pace

    def _keep(self, training: Training, basis: np.ndarray, words: list[Word]) -> None:
        self.basis, self.whitening = torch.tensor(basis), torch.tensor(training.whitening)
        self.loop = training.loop(words)
        self.loop.means = torch.tensor(np.concatenate([word.pooled for word in words]))[None, None]

    def _decode(self, speech: Speech) -> Decoding:
        """Decode with the pooled means of the training speakers, towards which this speech's speakers are rotated."""
        found, states = [], np.zeros(len(speech.frames), np.int32)
        for excerpt in in_excerpts(speech, _DECODED_MINUTES, self.hmm.margin):
            own = self._decode_at_once(excerpt.speech)
            found.append(own._replace(pieces=(pieces := excerpt.outward(own.pieces)), states=states))
            states[pieces.rows()] = own.states[own.pieces.rows()]
        pieces = Spans.joined([own.pieces for own in found])
        labels, scores = np.concatenate([own.labels for own in found]), np.concatenate([own.scores for own in found])
        order = np.argsort(pieces.start)
        return Decoding(pieces[order], labels[order], scores[order], states)

    def _decode_at_once(self, speech: Speech) -> Decoding:
        raw, whitening = observe(speech, self.basis.numpy(), self.hmm.delta_window), self.whitening.numpy()
        regions = regions_of(speech, self.hmm.margin)
        speakers, one_fold = speech.speaker_at(np.arange(len(raw))), Folds(*np.zeros((2, len(raw)), np.int64))
        adapted = raw
        for _ in range(self.hmm.passes if self.rotate_speakers else 0):
            pieces, labels, _, states = self._best_path(adapted @ whitening, one_fold, regions)
            rows = pieces[labels >= 0].rows()
            targets = self.loop.means.numpy()[0, 0, states[rows]] @ np.linalg.inv(whitening)
            adapted = rotated(raw, speakers, rows, targets, self.hmm.rotation_prior)
        return self._best_path(adapted @ whitening, one_fold, regions)

    def _best_path(self, observations: np.ndarray, folds: Folds, regions: Spans) -> Decoding:
        return self.loop(observations, folds, regions)

    def _without_brief_pauses(self, speech: Speech, tokens: Spans) -> Spans:
        pauses = tokens.start[1:] - tokens.end[:-1]
        brief = pauses < self.min_pause * speech.frame_rate * speech.pace
        joined = brief & (np.diff(speech.utterance_at(tokens.start)) == 0)
        cuts = tokens.start[1:] - np.rint(self.hmm.pause_share * pauses).astype(np.int64)
        starts, ends = np.where(joined, cuts, tokens.start[1:]), np.where(joined, cuts, tokens.end[:-1])
        return Spans(np.r_[tokens.start[:1], starts], np.r_[ends, tokens.end[-1:]])
