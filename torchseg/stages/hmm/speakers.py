"""Matching each speaker's clusters with the words of the other speakers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from torchseg.spans import Spans
from torchseg.stages.hmm.words import Word, WordTrainer, average_score

_LEAST_TOKENS, _LEAST_SHARE = 4, 0.3  # of a group that may move, the second beside the speaker's median group
_CROWDED = 1.3  # times its speaker's due of a word's tokens, from which a group may hold two words
_TOKENS_TRIED = 12
# These three are shares of an average token's score.
_SECOND, _STAYING = 1.0, 0.03  # the cost of a second group of one speaker in a word; the bonus for not moving
_UNSHARED = 0.3  # that a group is sure of in a word which hardly another speaker says
_HARDLY = 0.25  # of a speaker's due of a word's tokens, or of all its tokens


def matched(words: list[Word], plain: WordTrainer, halves: Callable[[Word, Spans], list[Spans]]) -> list[Spans] | None:
    """Each word's tokens once every speaker's groups have gone where they fit best, or None if none moved.

    An unusual voice may be nearer to the wrong word, and adaptation then hides the mistake. So the models here know
    only the other speakers, `plain` observes unrotated frames, and a speaker's groups are placed all at once.
    `halves` divides a group that holds two words.
    """
    trainer = replace(plain, adaptation=1e-3)
    models = [trainer.train(word.tokens) for word in words]
    speakers = [trainer.folds.speaker[word.tokens.start] for word in words]
    uses = np.stack([np.bincount(own, minlength=trainer.speakers) for own in speakers])
    due = uses.sum(1, keepdims=True) * uses.sum(0) / uses.sum()
    average, placed, moved = max(average_score(models), 1), [list[Spans]() for _ in words], False
    for speaker in np.flatnonzero(uses.any(0)):
        counts, groups, homes = uses[:, speaker], list[Spans](), list[int]()
        least = max(_LEAST_TOKENS, _LEAST_SHARE * np.median(counts[counts > 0]))
        for index in np.flatnonzero(counts):
            tokens = words[index].tokens[speakers[index] == speaker]
            if len(tokens) < least:
                placed[index].append(tokens)
                continue
            parts = (len(tokens) > _CROWDED * due[index, speaker] and halves(words[index], tokens)) or [tokens]
            groups += parts
            homes += [int(index)] * len(parts)
        if groups:
            fits, sizes = _fits(groups, models, trainer) / average, np.array([[len(group)] for group in groups])
            missed = (counts < _HARDLY * due[:, speaker]) & (due[:, speaker] > sizes / 2)
            fits[missed] = np.maximum(fits[missed], fits[missed] / 10)  # an accent may make a word unrecognisable
            own, unshared = (np.arange(len(homes)), homes), counts > (1 - _HARDLY) * uses.sum(1)
            fits[own] = np.maximum(fits[own], _UNSHARED * unshared[homes]) + _STAYING
            targets = _assignment(fits)
            moved |= (targets != homes).any()
            for group, target in zip(groups, targets, strict=True):
                placed[target].append(group)
    return [Spans.joined(parts) for parts in placed if parts] if moved else None


def _fits(groups: list[Spans], models: list[Word], trainer: WordTrainer) -> np.ndarray:
    """(group, word) the mean score of a token."""
    samples = [group[:: 1 + len(group) // _TOKENS_TRIED] for group in groups]
    tokens, each = Spans.joined(samples), Spans.adjacent(np.array([len(sample) for sample in samples]))
    return np.stack([np.add.reduceat(trainer.score(tokens, model), each.start) / each.lengths for model in models], 1)


def _assignment(fits: np.ndarray) -> np.ndarray:
    """The best word for each group. A word has two places, and the second costs more."""
    return linear_sum_assignment(np.c_[fits, fits - _SECOND], maximize=True)[1] % fits.shape[1]
