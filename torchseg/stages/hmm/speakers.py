"""Matching each speaker's clusters with the words of the other speakers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from torchseg._support.settings import Settings, finite, non_negative, positive, share
from torchseg.spans import Spans
from torchseg.stages.hmm.words import Word, WordTrainer, average_score


@dataclass(frozen=True)
class SpeakerMatchingSettings(Settings):
    """A group is one speaker's tokens of one word. Scores here are shares of an average token's score.

    A speaker's expected count of a word is what they would have if all speakers used the words equally often.

    Args:
        min_tokens: a smaller group is never moved.
        min_share: nor is a group smaller than this share of the speaker's median group.
        crowded: a group larger than this multiple of the expected count may hold two words, and is tested for that.
        rare: a speaker with less than this share of the expected count is taken to lack the word.
        lacking_discount: a negative score in a word that the speaker lacks is divided by this, to allow for accents.
        unshared_score: the least score of a group in its own word, if the others have under `rare` of its tokens.
        stay_bonus: added to a group's score in its own word.
        second_group_cost: the cost of putting a second group of one speaker into a word.
        tokens_tried: about how many tokens of a group are scored.
    """

    min_tokens: int = positive(4)
    min_share: float = share(0.3)
    crowded: float = positive(1.3)
    rare: float = share(0.25)
    lacking_discount: float = positive(10.0)
    unshared_score: float = finite(0.3)
    stay_bonus: float = non_negative(0.03)
    second_group_cost: float = non_negative(1.0)
    tokens_tried: int = positive(12)


def matched(
    words: list[Word],
    plain: WordTrainer,
    halves: Callable[[Word, Spans], list[Spans]],
    settings: SpeakerMatchingSettings,
) -> list[Spans] | None:
    """Each word's tokens once every speaker's groups have gone where they fit best, or None if none moved.

    An unusual voice may be nearer to the wrong word, and adaptation then hides the mistake. So the models here know
    only the other speakers, `plain` observes unrotated frames, and a speaker's groups are placed all at once.
    `halves` divides a group that holds two words.
    """
    trainer = replace(plain, adaptation=1e-3)
    models = [trainer.train(word.tokens) for word in words]
    speakers = [trainer.speakers_of(word.tokens) for word in words]
    uses = np.stack([np.bincount(own, minlength=trainer.speakers) for own in speakers])
    expected = uses.sum(1, keepdims=True) * uses.sum(0) / uses.sum()
    average, placed, moved = max(average_score(models), 1), [list[Spans]() for _ in words], False
    for speaker in np.flatnonzero(uses.any(0)):
        counts, groups, homes = uses[:, speaker], list[Spans](), list[int]()
        least = max(settings.min_tokens, settings.min_share * np.median(counts[counts > 0]))
        for index in np.flatnonzero(counts):
            tokens = words[index].tokens[speakers[index] == speaker]
            if len(tokens) < least:
                placed[index].append(tokens)
                continue
            crowded = len(tokens) > settings.crowded * expected[index, speaker]
            parts = (crowded and halves(words[index], tokens)) or [tokens]
            groups += parts
            homes += [int(index)] * len(parts)
        if groups:
            fits = _fits(groups, models, trainer, settings.tokens_tried) / average
            sizes = np.array([[len(group)] for group in groups])
            lacking = (counts < settings.rare * expected[:, speaker]) & (expected[:, speaker] > sizes / 2)
            fits[lacking] = np.maximum(fits[lacking], fits[lacking] / settings.lacking_discount)
            own, unshared = (np.arange(len(homes)), homes), counts > (1 - settings.rare) * uses.sum(1)
            fits[own] = np.maximum(fits[own], settings.unshared_score * unshared[homes]) + settings.stay_bonus
            targets = _assignment(fits, settings.second_group_cost)
            moved |= (targets != homes).any()
            for group, target in zip(groups, targets, strict=True):
                placed[target].append(group)
    return [Spans.joined(parts) for parts in placed if parts] if moved else None


def _fits(groups: list[Spans], models: list[Word], trainer: WordTrainer, tokens_tried: int) -> np.ndarray:
    """(group, word) the mean score of a token."""
    samples = [group[:: 1 + len(group) // tokens_tried] for group in groups]
    tokens, each = Spans.joined(samples), Spans.adjacent(np.array([len(sample) for sample in samples]))
    return np.stack([np.add.reduceat(trainer.score(tokens, model), each.start) / each.lengths for model in models], 1)


def _assignment(fits: np.ndarray, second_cost: float) -> np.ndarray:
    """The best word for each group. A word takes two groups at most, and the second at a cost."""
    return linear_sum_assignment(np.c_[fits, fits - second_cost], maximize=True)[1] % fits.shape[1]
