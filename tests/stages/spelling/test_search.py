"""The search for spellings and the posterior, against enumeration and torch's CTC."""

import itertools
from collections import Counter

import numpy as np
import pytest
import torch
from scipy.sparse import csr_array
from torch.nn.functional import ctc_loss

from tests.helpers import all_paths, speech_of
from torchseg.lattice import Grid
from torchseg.lattice.search import span_posteriors
from torchseg.spans import Spans
from torchseg.stages.spelling.alphabet import Alphabet, graphemes
from torchseg.stages.spelling.posterior import Frequencies, FrequencySettings
from torchseg.stages.spelling.search import Candidates, SearchSettings, search
from torchseg.stages.spelling.vocabulary import LetterModel, Vocabulary
from torchseg.stages.translated import Translated

COUNTS = {(1, 2): 3.0, (1, 2, 2): 1.0, (3,): 2.0}


def words_up_to(size):
    return [word for length in range(1, size + 1) for word in itertools.product((1, 2, 3), repeat=length)]


def likelihood(letters, word):
    return -ctc_loss(letters, torch.tensor(word), [len(letters)], [len(word)], reduction="sum").item()


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_beam_finds_the_likeliest_spellings(seed):
    letters = (2 * torch.randn(7, 4, generator=torch.Generator().manual_seed(seed))).double().log_softmax(1)
    model, spans = LetterModel.of(COUNTS, 4, 3), Spans(np.array([0, 0, 0, 2, 6]), np.array([2, 4, 5, 7, 7]))
    settings = SearchSettings(beam=400, spellings=5, scale=1.3, letter_bonus=0.7, least_chance=1e-12)
    found = search(letters, spans, Vocabulary(COUNTS, model, 2), settings)
    for row, (start, end) in enumerate(spans):
        exact = {
            word: 1.3 * likelihood(letters[start:end], word) + 0.7 * len(word)
            + np.log(COUNTS.get(word, 0) + 2 * np.exp(model.log_probability(word)))
            for word in words_up_to(end - start)
        }  # fmt: skip
        own = np.flatnonzero(found.span == row)
        ours = {found.spelled(found.word[n]): found.score[n] + np.log(found.priors[n]) for n in own}
        assert ours == pytest.approx(dict(Counter(exact).most_common(5)))
    assert len({found.spelled(word) for word in found.word}) == len(found.counts)  # one number for each spelling


def test_a_long_silence_is_still_spelled():
    letters = torch.tensor([0.0, -25, -26, -27]).log_softmax(0).repeat(300, 1)
    vocabulary = Vocabulary(COUNTS, LetterModel.of(COUNTS, 4, 3), 2)
    found = search(letters, Spans(np.array([0, 0]), np.array([1, 300])), vocabulary, SearchSettings(beam=2))
    assert set(found.span) == {0, 1} and np.isfinite(found.score).all()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_letter_model_is_a_distribution_that_prefers_words_like_its_own(order):
    model = LetterModel.of(COUNTS, 4, order)
    assert np.exp(model.log_probabilities).sum(1) == pytest.approx(1)
    assert 0.97 < sum(np.exp(model.log_probability(word)) for word in [(), *words_up_to(9)]) <= 1
    assert (model.log_probability((1, 2)) > model.log_probability((2, 1)) + 1e-9) == (order > 1)


def test_the_posteriors_of_spans_are_those_of_all_paths():
    lattice = Grid(0.02, 0.06, 0.02).build(speech_of([12]))
    weights, expected = np.random.default_rng(0).normal(size=len(lattice)), np.zeros(len(lattice))
    paths = {path: np.exp(weights[list(path)].sum()) for path in all_paths(lattice)}
    for path, weight in paths.items():
        expected[list(path)] += weight / sum(paths.values())
    assert span_posteriors(*lattice.all_ends, weights, lattice.first_node) == pytest.approx(expected)


def test_a_words_prior_comes_from_the_other_sentences():
    """Three sentences have a token each, of the words 0, 0 and 1. The first two share a word of their translations."""
    word, nothing = np.array([0, 1, 0, 1, 1]), np.zeros(0)
    found = Candidates(np.array([0, 0, 1, 1, 2]), word, np.zeros(5), np.zeros(2), np.full(2, 0.1), nothing, nothing)
    translated, expected = Translated(np.arange(3), csr_array([[1.0], [1], [0]]), 3), np.array([1.0, 0, 1, 0, 1])

    def priors(share):
        return Frequencies(found, translated, np.array([0, 2]), 7, FrequencySettings(translations=share)).priors(
            expected
        )

    assert priors(0) == pytest.approx(alone := np.array([0.6, 2.6, 0.6, 2.6, 2.1]) / 10)
    assert priors(0.8) == pytest.approx(np.r_[0.6 * alone[:4] + [0.4, 0, 0.4, 0], alone[4]])


@pytest.mark.parametrize("word", ["ọ̀pọ̀lọpọ̀", "mwεnέ", "Kimsa", "kaaaa", "ŋá'", "किताब", "한국", "ሰላም", "ሰ", "ٱلْمَاء"])
def test_words_in_any_script_are_written_back(word):
    alphabet = Alphabet.of([word, "other"])
    assert alphabet.written(alphabet.spelled(word)) == word


def test_letters_share_their_base_accents_and_length():
    assert list(map(len, graphemes("sáaa"))) == [1, 3, 1]
    alphabet = Alphabet.of(["a", "á", "e", "é", "aa", "ee"])
    part = {text: alphabet.parts(0)[alphabet.spelled(text)[0]] for text in ("a", "á", "e", "é", "aa", "ee")}
    assert torch.equal(part["á"] - part["a"], part["é"] - part["e"]) and not torch.equal(part["á"], part["a"])
    assert torch.equal(part["aa"] - part["a"], part["ee"] - part["e"]) and not torch.equal(part["aa"], part["a"])
