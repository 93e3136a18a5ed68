"""Training whole-word models, and judging them on tokens that they were not trained on."""

from dataclasses import dataclass

import numpy as np
import torch

from torchseg._support.compiled import kernel
from torchseg._support.compiled.simd import dot_rows
from torchseg._support.kmeans import group_sums
from torchseg.dtw import References
from torchseg.spans import Spans
from torchseg.stages.hmm.observations import Folds
from torchseg.stages.hmm.settings import HMMSettings
from torchseg.stages.hmm.viterbi import align


@dataclass(frozen=True, eq=False)
class Word:
    """A left-to-right chain of Gaussians with unit covariance, and the tokens that it was trained on."""

    tokens: Spans
    path: np.ndarray  # the state of each of the tokens' frames
    means: np.ndarray  # (speaker, half, state, feature), each without that fold's own frames
    pooled: np.ndarray  # (state, feature), from all frames
    scores: np.ndarray  # (token,) held-out log likelihood, up to a term that no model changes

    def __len__(self) -> int:
        return len(self.tokens)


@dataclass
class WordTrainer:
    """Each speaker's frames form two folds. A fold is scored by means from other speakers and the other fold.

    So a word gains nothing by fitting its own tokens, and loses if no other speaker says it.
    """

    observations: np.ndarray  # (frame, feature), whitened
    folds: Folds
    speakers: int
    state_frames: float
    adaptation: float  # the weight of a speaker's own frames, beside 1 for all other speakers together
    settings: HMMSettings

    def train(self, tokens: Spans) -> Word:
        """Viterbi training from equal slices."""
        states = max(self.settings.min_states, round(float(np.median(tokens.lengths)) / self.state_frames))
        rows, lengths = tokens.rows(), tokens.lengths
        frames, folds = self.observations[rows], self.folds[rows].index
        path = (rows - np.repeat(tokens.start, lengths)) * states // np.repeat(lengths, lengths)
        for _ in range(self.settings.alignments):
            means, pooled = self._means(frames, folds * states + path, states)
            path, scores = self._align(frames, folds, means, lengths)
        return Word(tokens, path, means, pooled, scores)

    def score(self, tokens: Spans, word: Word) -> np.ndarray:
        """(token,) log likelihoods under a word's model."""
        rows = tokens.rows()
        return self._align(self.observations[rows], self.folds[rows].index, word.means, tokens.lengths)[1]

    def speakers_of(self, tokens: Spans) -> np.ndarray:
        return self.folds.speaker[tokens.start]

    def _align(
        self, frames: np.ndarray, folds: np.ndarray, means: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        densities = emissions(frames, folds, means.reshape(-1, *means.shape[2:]))
        return align(densities, lengths, float(self.settings.skip_penalty))

    def _means(self, frames: np.ndarray, cells: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
        """The `means` and `pooled` of a `Word`. `cells` gives each frame's fold and state as one index."""
        relevance, shrinkage = self.settings.relevance, self.settings.shrinkage
        shape = self.speakers, 2, states, -1
        counts = np.bincount(cells, minlength=2 * self.speakers * states).astype(np.float32).reshape(shape)
        sums = group_sums(frames, cells, 2 * self.speakers * states).reshape(shape)
        # A speaker's weight levels off, so that those who speak most do not define the word.
        scale = 1 / (counts.sum(1) + relevance)
        weights, totals = counts.sum(1) * scale, sums.sum(1) * scale
        others = (totals.sum(0) - totals) / (weights.sum(0) - weights + shrinkage)
        theirs, own = 1 if self.speakers > 1 else shrinkage, self.adaptation / (counts[:, ::-1] + relevance)
        means = (theirs * others[:, None] + own * sums[:, ::-1]) / (theirs + own * counts[:, ::-1])
        return means, totals.sum(0) / (weights.sum(0) + shrinkage)


def average_score(words: list[Word]) -> float:
    """The mean score of all their tokens."""
    return float(np.concatenate([word.scores for word in words]).mean())


def in_order(words: list[Word]) -> tuple[Spans, np.ndarray, np.ndarray]:
    """All tokens in order of time, the index of each one's word, and its score per frame."""
    tokens = Spans.joined([word.tokens for word in words])
    labels = np.repeat(np.arange(len(words)), [len(word) for word in words])
    order = np.argsort(tokens.start, kind="stable")
    return tokens[order], labels[order], (np.concatenate([word.scores for word in words]) / tokens.lengths)[order]


def templates_of(means: list[np.ndarray]) -> References:
    """Words' (state, feature) means as references for DTW."""
    return References(torch.from_numpy(np.concatenate(means)), np.array([len(part) for part in means]))


@kernel
def emissions(frames: np.ndarray, folds: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The (frame, state) log densities under each frame's fold, without the term in the frame alone."""
    states = means.shape[1]
    flat = means.reshape(-1, means.shape[2])
    offsets, result = np.empty(len(flat), np.float32), np.empty((len(frames), states), np.float32)
    for row in range(len(flat)):
        offsets[row] = dot_rows(flat, row, flat, row) / 2
    for frame in range(len(frames)):
        for state in range(states):
            row = folds[frame] * states + state
            result[frame, state] = dot_rows(frames, frame, flat, row) - offsets[row]
    return result
