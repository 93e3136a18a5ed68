"""Training whole-word models, and judging them on tokens that they were not trained on."""

from dataclasses import dataclass

import numpy as np

from torchseg._support.compiled import kernel
from torchseg._support.compiled.simd import dot_rows
from torchseg._support.kmeans import closeness, group_sums
from torchseg.spans import Spans, batches
from torchseg.stages.hmm.observations import Folds
from torchseg.stages.hmm.viterbi import align

_ALIGNMENTS = 3
_MIN_STATES = 4
_RELEVANCE = 10.0  # frames of a speaker that earn half of that speaker's full weight
_SHRINKAGE = 0.03  # the weight of the corpus mean, beside at most 1 for a speaker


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
    """Each speaker's frames form two folds. A fold is scored by means from other speakers and from its twin.

    So a word gains nothing by fitting its own tokens, and loses if no other speaker says it.
    """

    observations: np.ndarray  # (frame, feature), whitened
    folds: Folds
    speakers: int
    state_frames: float
    adaptation: float  # the weight of a speaker's own frames, beside 1 for all other speakers together

    def train(self, tokens: Spans) -> Word:
        """Viterbi training from equal slices."""
        states = max(_MIN_STATES, round(float(np.median(tokens.lengths)) / self.state_frames))
        rows, lengths = tokens.rows(), tokens.lengths
        frames, folds = self.observations[rows], self.folds[rows].index
        path = (rows - np.repeat(tokens.start, lengths)) * states // np.repeat(lengths, lengths)
        for _ in range(_ALIGNMENTS):
            means, pooled = self._means(frames, folds * states + path, states)
            path, scores = align(emissions(frames, folds, means.reshape(-1, *pooled.shape)), lengths)
        return Word(tokens, path, means, pooled, scores)

    def score(self, tokens: Spans, word: Word) -> np.ndarray:
        """(token,) log likelihoods under a word's model."""
        rows, means = tokens.rows(), word.means.reshape(-1, *word.pooled.shape)
        return align(emissions(self.observations[rows], self.folds[rows].index, means), tokens.lengths)[1]

    def _means(self, frames: np.ndarray, cells: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
        shape = self.speakers, 2, states, -1
        counts = np.bincount(cells, minlength=2 * self.speakers * states).astype(np.float32).reshape(shape)
        sums = group_sums(frames, cells, 2 * self.speakers * states).reshape(shape)
        # A speaker's weight levels off, so that the talkative do not define the word.
        scale = 1 / (counts.sum(1) + _RELEVANCE)
        weights, totals = counts.sum(1) * scale, sums.sum(1) * scale
        others = (totals.sum(0) - totals) / (weights.sum(0) - weights + _SHRINKAGE)
        theirs, own = 1 if self.speakers > 1 else _SHRINKAGE, self.adaptation / (counts[:, ::-1] + _RELEVANCE)
        means = (theirs * others[:, None] + own * sums[:, ::-1]) / (theirs + own * counts[:, ::-1])
        return means, totals.sum(0) / (weights.sum(0) + _SHRINKAGE)


def average_score(words: list[Word]) -> float:
    """Of all their tokens."""
    return float(np.concatenate([word.scores for word in words]).mean())


def mixture_scores(rows: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each row's log likelihood under its nearest mean, on the scale of `emissions`."""
    return np.concatenate([closeness(rows[batch], means).max(1) for batch in batches(len(rows), 2**14)])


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
