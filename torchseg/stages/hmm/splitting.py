"""Dividing a cluster's tokens in two."""

from dataclasses import dataclass

import numpy as np
import torch

from torchseg._support.kmeans import group_means, k_means
from torchseg._support.settings import Settings, non_negative, positive
from torchseg.spans import Spans, slice_means
from torchseg.stages.hmm.words import Word, WordTrainer

_SLICES = 6  # equal parts of a token; a third of them are its beginning, and a third its end
WHOLE, BEGINNING, END = slice(0, _SLICES), slice(0, _SLICES // 3), slice(-_SLICES // 3, None)


@dataclass(frozen=True)
class SplitSettings(Settings):
    """Two-means divides the tokens, and each then goes to the half whose HMM fits it better.

    Args:
        min_tokens: the fewest tokens that may be split off, or moved together.
        speaker_prior: a speaker's mean is subtracted first, shrunk as if by so many tokens at the cluster's mean.
        reassignments: how often the halves' HMMs are trained and the tokens are assigned again, at most.
    """

    min_tokens: int = positive(8)
    speaker_prior: float = positive(3.0)
    reassignments: int = non_negative(2)


def two_words(
    trainer: WordTrainer, tokens: Spans, settings: SplitSettings, part: slice = WHOLE
) -> tuple[Word, Word] | None:
    """Divide the tokens by this part of them. Returns None if a half would be too small."""
    if len(tokens) < 2 * settings.min_tokens:
        return None
    vectors, speakers = sliced(trainer, tokens, part), trainer.speakers_of(tokens)
    vectors, sizes = vectors - vectors.mean(0), np.bincount(speakers)[:, None]
    speaker_means = group_means(vectors, speakers, len(sizes)) * sizes / (sizes + settings.speaker_prior)
    side = two_means(vectors - speaker_means[speakers])
    for turn in range(settings.reassignments + 1):
        if smaller_side(side) < settings.min_tokens:
            return None
        a, b = trainer.train(tokens[side]), trainer.train(tokens[~side])
        if turn == settings.reassignments:
            break
        before, side = side, trainer.score(tokens, a) > trainer.score(tokens, b)
        if (side == before).all():
            break
    return a, b


def sliced(trainer: WordTrainer, tokens: Spans, part: slice = WHOLE) -> np.ndarray:
    """(token, feature): the means of the equal slices in this part of each token."""
    return slice_means(torch.from_numpy(trainer.observations), tokens, _SLICES)[:, part].flatten(1).numpy()


def two_means(vectors: np.ndarray) -> np.ndarray:
    """A mask of one of the two clusters of some centred vectors."""
    direction = vectors[np.square(vectors).sum(1).argmax()]
    for _ in range(10):  # power iteration, since a rough first principal axis is a good enough start
        direction = vectors.T @ (vectors @ direction)
        direction /= np.linalg.norm(direction) + 1e-20
    return k_means(vectors, (vectors @ direction > 0).astype(np.int64), 2, iterations=5).groups == 1


def smaller_side(side: np.ndarray) -> int:
    return min(side.sum(), (~side).sum())
