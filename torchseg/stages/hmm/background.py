"""The background model of any speech, with which the word models compete."""

from dataclasses import dataclass

import numpy as np

from torchseg._support.settings import Settings, non_negative, positive
from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.hmm.loop import BACKGROUND, SILENCE, Background, Decoding
from torchseg.stages.hmm.mixture import fit_mixture, mixture_scores
from torchseg.stages.hmm.observations import Folds
from torchseg.stages.hmm.training import Training


@dataclass(frozen=True)
class BackgroundSettings(Settings):
    """The background model is a mixture of Gaussians.

    Args:
        components: Gaussians in the mixture.
        weight: multiplies its scores. It accepts sounds in any order, so at full weight it would beat the words.
        entry_cost: the cost of entering it, as a share of an average token's score.
        max_token: seconds of a token that count in that score, or models of whole utterances would shut it out.
    """

    components: int = positive(128)
    weight: float = non_negative(0.7)
    entry_cost: float = non_negative(0.5)
    max_token: float = positive(0.6)


def fit_background(speech: Speech, training: Training, settings: BackgroundSettings) -> tuple[Background, np.ndarray]:
    """The model as it competes with these words on their training speech, and its mixture, for new speech."""
    trainer, lengths = training.trainer, np.concatenate([word.tokens.lengths for word in training.words])
    per_frame = sum(word.scores.sum() for word in training.words) / lengths.sum()
    frames = min(lengths.mean(), settings.max_token * speech.frame_rate * speech.pace)
    scores, mixture = held_out_mixture(trainer.observations, trainer.folds, training.regions, settings.components)
    return Background(settings.weight * scores, -settings.entry_cost * max(per_frame, 0) * frames), mixture


def held_out_mixture(
    observations: np.ndarray, folds: Folds, regions: Spans, components: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each half's (frame,) scores under the other half's mixture, and one of the two mixtures, for new speech."""
    rows = regions.rows()
    halves, scores = folds.half[rows], np.zeros(len(observations), np.float32)
    if not 0 < halves.mean() < 1:  # there is only one region
        halves = np.arange(len(rows)) >= len(rows) // 2
    for half in (0, 1):
        own, others = rows[halves == half], rows[halves != half]
        mixture = fit_mixture(observations[others], np.arange(len(others)) % components, components)
        scores[own] = mixture_scores(observations[own], mixture)
    return scores, mixture


def share_held(decoding: Decoding, regions: Spans, sizes: np.ndarray) -> np.ndarray:
    """The share of each word's tokens that it keeps in a decoding with the background model.

    `sizes` are the words' numbers of tokens without that model. A token counts half less for each edge that touches
    background speech, since there it may be part of a longer word.
    """
    spoken = decoding.labels != SILENCE
    labels, region = decoding.labels[spoken], np.searchsorted(regions.end, decoding.pieces.start[spoken], "right")
    background, together = labels == BACKGROUND, np.diff(region) == 0
    weights = 1 - np.r_[False, background[:-1] & together] / 2 - np.r_[background[1:] & together, False] / 2
    held, found = (np.bincount(labels[~background], own, len(sizes)) for own in (weights[~background], None))
    return held / np.maximum(found, sizes)
