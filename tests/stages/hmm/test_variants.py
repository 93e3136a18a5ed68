from itertools import permutations

import numpy as np
import pytest

from torchseg.spans import Spans
from torchseg.stages.hmm.distinctness import Distinctness, explained_by
from torchseg.stages.hmm.loop import WordLoop
from torchseg.stages.hmm.moves import Trainers
from torchseg.stages.hmm.observations import Folds
from torchseg.stages.hmm.settings import HMMSettings
from torchseg.stages.hmm.speakers import matched
from torchseg.stages.hmm.variants import VariantMoves, VariantMoveSettings
from torchseg.stages.hmm.words import WordTrainer

SETTINGS = VariantMoveSettings()
SPELLINGS = [0, 1, 2, 3], [4, 1, 2, 3], [5, 6, 7, 8], [9, 10, 11, 12], [13, 14, 15, 16]  # the first two rhyme


class Spoken:
    """Four speakers say each word 20 times, at three frames to a sound."""

    def __init__(self):
        random = np.random.default_rng(0)
        sounds, voices = 1.5 * random.standard_normal((17, 16)), 0.5 * random.standard_normal((4, 17, 16))
        self.labels = np.concatenate([random.permutation(100) % 5 for _ in voices])
        self.speakers, self.tokens = np.arange(400) // 100, Spans.adjacent(np.full(400, 12))
        means = (sounds + voices)[self.speakers[:, None], np.array(SPELLINGS)[self.labels]].repeat(3, 1).reshape(-1, 16)
        frames = (means + random.standard_normal(means.shape)).astype(np.float32)
        self.trainer = WordTrainer(
            frames, Folds(self.speakers.repeat(12), np.arange(4800) // 120 % 2), 4, 3.0, 2.0, HMMSettings()
        )
        self.moves = VariantMoves(
            Trainers(self.trainer, self.trainer), 20.0, 50, SETTINGS, -1.5, [self.trainer.train(self.tokens)]
        )

    def words(self, labels):
        return [self.trainer.train(self.tokens[labels == label]) for label in np.unique(labels)]

    def are_true(self, parts):
        found = {frozenset(part.start.tolist()) for part in parts}
        return found == {frozenset(word.tokens.start.tolist()) for word in self.words(self.labels)}

    def loop(self, words):
        means, sizes = np.concatenate([word.means for word in words], 2), np.array([len(w.pooled) for w in words])
        return WordLoop(4, means=means, sizes=sizes, entry=np.zeros(len(words) + 1), silence=np.zeros((1, 16), "f"))


@pytest.fixture
def spoken():
    return Spoken()


def test_voices_are_merged_and_rhymes_stay_apart(spoken):
    merged = spoken.moves.merge(spoken.words(spoken.labels * 2 + spoken.speakers % 2))
    assert spoken.are_true(word.tokens for word in merged)


def test_rhymes_are_split_and_nothing_else_is(spoken):
    assert spoken.are_true(word.tokens for word in spoken.moves.split(spoken.words(spoken.labels.clip(1))))


def test_a_speakers_swapped_words_go_back(spoken):
    swapped = np.where((spoken.speakers == 0) & (spoken.labels >= 3), 7 - spoken.labels, spoken.labels)
    assert spoken.are_true(matched(spoken.words(swapped), spoken.trainer, lambda *_: [], SETTINGS.speakers))
    assert matched(spoken.words(spoken.labels), spoken.trainer, lambda *_: [], SETTINGS.speakers) is None


def test_words_that_are_crossed_between_two_groups_of_speakers_are_paired_afresh(spoken):
    crossed = np.where((spoken.speakers < 2) & (spoken.labels >= 3), 7 - spoken.labels, spoken.labels)
    assert spoken.are_true(word.tokens for word in spoken.moves.merge(spoken.moves.uncross(spoken.words(crossed))))


def test_a_phrase_and_a_click_are_dropped_and_words_are_not(spoken):
    first = np.flatnonzero((spoken.labels[:-1] == 2) & (spoken.labels[1:] == 3))
    starts, words = spoken.tokens.start[first], spoken.words(spoken.labels)
    phrase, click = (spoken.trainer.train(Spans(starts, starts + frames)) for frames in (24, 5))
    assert spoken.moves.drop([phrase, *words, click], spoken.loop) == words


def test_clusters_that_pauses_tell_apart_are_less_distinct(spoken):
    a, b, *others = spoken.words(spoken.labels)
    followed = np.r_[False, spoken.labels[:-1] == 0]
    gapless, paused = ([spoken.trainer.train(own)] for own in (spoken.tokens, spoken.tokens[~followed]))
    scores = [
        Distinctness(spoken.trainer, own, SETTINGS.distinctness).of_parts(a, b, others) for own in (gapless, paused)
    ]
    assert scores[1] < scores[0] - 2


def test_clusters_that_the_next_word_tells_apart_are_less_distinct(spoken):
    a, b, *others = words = spoken.words(spoken.labels)
    marked = spoken.words(np.r_[False, spoken.labels[:-1] == 0])
    scores = [
        Distinctness(spoken.trainer, own, SETTINGS.distinctness).of_parts(a, b, others) for own in (words, marked)
    ]
    assert scores[1] < scores[0] - 2


def test_explained_variance_equals_leaving_each_token_out():
    random = np.random.default_rng(0)
    groups = random.integers(4, size=60)
    choice = (groups < 2) ^ (random.random(60) < 0.1)
    deviations, guesses = choice - choice.mean(), np.zeros(60)
    for token, other in permutations(range(60), 2):
        guesses[token] += deviations[other] * (groups[other] == groups[token]) / (groups == groups[token]).sum()
    expected = 1 - np.square(deviations - guesses).mean() / choice.var()
    assert explained_by(groups, choice) == pytest.approx(expected) and expected > 0.3
    assert explained_by(np.arange(60), choice) == pytest.approx(0)
