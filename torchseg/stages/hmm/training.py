"""Viterbi training of a set of word models, a silence model and their shared covariance."""

from dataclasses import replace

import numpy as np

from torchseg.errors import TorchsegError
from torchseg.spans import Spans
from torchseg.stages.hmm.loop import SILENCE, WordLoop
from torchseg.stages.hmm.mixture import fit_mixture, mixture_scores
from torchseg.stages.hmm.observations import rotated
from torchseg.stages.hmm.words import Word, WordTrainer

_FRAMES_PER_COMPONENT = 50  # frames of silence that each of its Gaussians needs
_FAR = 3.0  # standard deviations from the speech, where silence is put if there is none
_MIXTURE_SIZE, _MIXTURE_FRAMES = 64, 50_000  # the plain mixture that defines `word_fit`


class OnlySilence(TorchsegError):
    """A decoding has left no token of any word."""


class Training:
    def __init__(
        self, trainer: WordTrainer, regions: Spans, quiet: np.ndarray, language_weight: float, rotate: bool
    ) -> None:
        """`quiet` lists the frames that the speech detector took for silence."""
        self.trainer, self.regions, self.quiet, self.language_weight = trainer, regions, quiet, language_weight
        self.raw, self.words, self.log_probability = trainer.observations, list[Word](), 0.0
        self._original, self.rotate = self.raw, rotate
        self._floor = np.diag(1e-4 * self.raw.var(0) + 1e-8)  # keeps the covariance regular
        self._whiten(self.raw[regions.rows()])

    def train(self, tokens: Spans, labels: np.ndarray) -> None:
        self.words = [self.trainer.train(tokens[labels == label]) for label in np.unique(labels)]
        frames = self.trainer.observations[self.quiet]
        count = min(self.trainer.settings.silence_components, 1 + len(frames) // _FRAMES_PER_COMPONENT)
        groups = np.argsort(np.argsort(self.raw[self.quiet, 0])) * count // max(len(frames), 1)
        self.silence = fit_mixture(frames, groups, count)
        if not len(frames):  # left at the mean of the speech, it would swallow short words
            self.silence += _FAR

    def retrain(self) -> None:
        """Decode everything, then estimate the speakers' rotations, the covariance and the models again."""
        pieces, labels, scores, _ = self.loop(self.words)(self.trainer.observations, self.trainer.folds, self.regions)
        if (labels == SILENCE).all():
            raise OnlySilence("the HMMs found nothing but silence; there may be too little speech")
        frames = self.trainer.observations[self.regions.rows()]
        total = scores.sum(dtype=float) - np.square(frames).sum(dtype=float) / 2
        self.log_probability = float(total / len(frames) + self._log_normaliser)
        rows = np.concatenate([word.tokens.rows() for word in self.words])
        means = np.concatenate([word.pooled[word.path] for word in self.words]) @ np.linalg.inv(self.whitening)
        if self.rotate:
            self.raw = rotated(
                self._original, self.trainer.folds.speaker, rows, means, self.trainer.settings.rotation_prior
            )
        self._whiten(self.raw[rows] - means)
        self.train(pieces[labels != SILENCE], labels[labels != SILENCE])

    def unrotated(self) -> WordTrainer:
        """A trainer on the frames as they were before the speakers were rotated."""
        return replace(self.trainer, observations=self._original @ self.whitening)

    def adopt(self, words: list[Word]) -> None:
        self.words = [self.trainer.train(word.tokens) for word in words]

    def word_fit(self) -> float:
        """What the word models gain per frame, over what a mixture that knows no order gains for the same frames."""
        rows = np.concatenate([word.tokens.rows() for word in self.words])
        frames = self.trainer.observations[np.sort(rows)[:: 1 + len(rows) // _MIXTURE_FRAMES]]
        scores = mixture_scores(frames, fit_mixture(frames, np.arange(len(frames)) % _MIXTURE_SIZE, _MIXTURE_SIZE))
        return float(sum(word.scores.sum() for word in self.words) / len(rows) / scores.mean())

    def loop(self, words: list[Word]) -> WordLoop:
        counts, settings = np.array([len(word) for word in words]), self.trainer.settings
        entry = self.language_weight * np.log(np.r_[counts / counts.sum(), settings.silence_probability])
        means, sizes = np.concatenate([word.means for word in words], 2), np.array([len(word.pooled) for word in words])
        return WordLoop(settings.skip_penalty, means=means, sizes=sizes, entry=entry, silence=self.silence)

    def _whiten(self, residuals: np.ndarray) -> None:
        covariance = (residuals := residuals.astype(float)).T @ residuals / len(residuals)
        lower = np.linalg.cholesky(covariance + self._floor)
        self.whitening = np.linalg.inv(lower).T.astype(np.float32)
        self._log_normaliser = -np.log(np.sqrt(2 * np.pi) * lower.diagonal()).sum()
        self.trainer.observations = self.raw @ self.whitening
