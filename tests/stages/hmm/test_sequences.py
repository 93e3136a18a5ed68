import numpy as np
import pytest

from torchseg.spans import Spans
from torchseg.stages.hmm.sequences import bound_sides, followed, unpredictability
from torchseg.stages.hmm.variants import VariantMoveSettings, in_fixed_sentences
from torchseg.stages.hmm.words import Word


def sentences(fixed):
    """Six words in each, of 24 kinds; if fixed, each slot has four of its own."""
    random = np.random.default_rng(0)
    return (
        random.integers(4, size=(2000, 6)) + 4 * np.arange(6) if fixed else random.integers(24, size=(2000, 6))
    ).ravel()


def test_unpredictability_is_the_share_of_entropy_that_the_word_before_leaves():
    assert unpredictability(sentences(fixed=True)) == pytest.approx(np.log(4) / np.log(24), abs=0.01)
    assert unpredictability(sentences(fixed=False)) == pytest.approx(1, abs=0.01)


def test_one_word_alone_predicts_nothing():
    assert unpredictability(np.array([3])) == unpredictability(np.array([2, 2, 2])) == 1


def test_a_word_is_bound_where_it_never_meets_a_pause():
    tokens, regions = (
        Spans(np.array([0, 10, 40, 50, 60]), np.array([10, 20, 50, 60, 70])),
        Spans.adjacent(np.array([60, 10])),
    )
    assert (follows := followed(tokens, regions, 8)).tolist() == [0, 2]
    assert bound_sides(np.array([0, 1, 0, 1, 2]), follows, 0.2).tolist() == [[True, False, False], [False, True, False]]


@pytest.mark.parametrize(("fixed", "length", "expected"), [(True, 6, True), (False, 6, False), (False, 6000, False)])
def test_sentences_are_fixed_only_if_words_are_both_bound_and_predictable(fixed, length, expected):
    tokens = Spans.adjacent(np.full(len(labels := sentences(fixed)), 10))
    words = [Word(own := tokens[labels == label], *[np.zeros(len(own))] * 4) for label in range(24)]
    regions = Spans.adjacent(np.full(len(labels) // length, 10 * length))
    assert in_fixed_sentences(words, regions, VariantMoveSettings()) == expected
