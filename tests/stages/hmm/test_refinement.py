import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from torchseg import Segmentation
from torchseg.results.metrics import Scorer
from torchseg.stages.hmm import HMMRefinement
from torchseg.stages.hmm.viterbi import align, decode
from torchseg.stages.hmm.words import emissions

PENALTY = 3.0


def best_through_word(scores):
    """By enumeration of the steps of 0, 1 or 2 states."""
    walks = (np.cumsum([0, *steps]) for steps in itertools.product(range(3), repeat=len(scores) - 1))
    totals = [
        scores[np.arange(len(w)), w].sum() - PENALTY * (np.diff(w) == 2).sum()
        for w in walks
        if w[-1] == scores.shape[1] - 1
    ]
    return max(totals, default=-np.inf)


@pytest.mark.parametrize("seed", range(3))
def test_alignment_equals_enumeration(seed):
    scores = np.random.default_rng(seed).normal(0, 4, (12, 5)).astype(np.float32)
    np.testing.assert_allclose(
        align(scores, np.array([7, 5]), PENALTY)[1],
        [best_through_word(scores[:7]), best_through_word(scores[7:])],
        atol=1e-4,
    )


@pytest.mark.parametrize("seed", range(3))
def test_decoding_equals_enumeration(seed):
    scores = np.random.default_rng(seed).normal(0, 4, (7, 8)).astype(np.float32)
    edges, entry, best = np.array([0, 4, 7, 8]), np.array([-1, -2, -5], np.float32), [0.0]
    for end in range(1, 8):
        options = itertools.product(range(end), range(3))
        best.append(
            max(best[t] + entry[w] + best_through_word(scores[t:end, edges[w] : edges[w + 1]]) for t, w in options)
        )
    path, starts, total = decode(scores, edges, entry, PENALTY)
    skips = (np.diff(path) == 2)[~starts[1:]].sum()
    assert total == pytest.approx(best[-1], abs=1e-4)
    assert scores[np.arange(7), path].sum() + entry[
        np.searchsorted(edges, path[starts])
    ].sum() - PENALTY * skips == pytest.approx(total, abs=1e-4)


def test_emissions_equal_scipy_up_to_the_frames_own_term():
    random = np.random.default_rng(0)
    frames, means = random.standard_normal((4, 3), np.float32), random.standard_normal((2, 5, 3), np.float32)
    expected = [
        [multivariate_normal(m).logpdf(x) - multivariate_normal(0 * m).logpdf(x) for m in means[i % 2]]
        for i, x in enumerate(frames)
    ]
    np.testing.assert_allclose(emissions(frames, np.arange(4) % 2, means), expected, atol=1e-5)


def spoiled(words, fault):
    """The true words with one kind of fault."""
    vocabulary = sorted(set(words.cluster))
    for index, (name, start, end, word) in enumerate(words):
        if fault == "one word in many clusters":
            yield name, start, end, word + name.split("/")[0]
        elif fault == "two words in one cluster":
            yield name, start, end, word.replace("six", "one")
        elif fault == "a word in two pieces" and word == "seven":
            yield from [(name, start, (start + end) / 2, "sev"), (name, (start + end) / 2, end, "en")]
        elif fault == "a speaker's words in a ring" and name.split("/")[0] == words.utterance[0].split("/")[0]:
            yield name, start, end, vocabulary[vocabulary.index(word) - 1]
        elif fault == "garbage" and index % 12 == 0:
            yield name, start, end, "garbage"
        else:
            yield name, start, end, word


@pytest.mark.parametrize(
    "fault",
    [
        "one word in many clusters",
        "two words in one cluster",
        "a word in two pieces",
        "a speaker's words in a ring",
        "garbage",
    ],
)
def test_moves_mend_the_lexicon(demo, fault):
    start, score = Segmentation.of(spoiled(demo.words, fault)), Scorer(demo.words)
    *_, (refined, _) = HMMRefinement().fit(demo.speech, start)
    assert score(start)["wer"] > 7
    assert score(refined)["wer"] < 2 and score(refined)["clusters"] == 10


def test_the_upper_bound_holds_and_new_speech_is_decoded_alike(demo):
    hmms = HMMRefinement(max_words=7, cycles=1)
    *_, (refined, _) = hmms.fit(demo.speech, demo.words)
    assert len(refined.by_cluster()) <= 7
    assert Scorer(refined)(hmms(demo.speech))["wer"] < 15


def test_models_trained_on_a_part_decode_the_whole_in_parts(demo, monkeypatch):
    monkeypatch.setattr("torchseg.stages.hmm.base._DECODED_MINUTES", 0.3)
    minutes, score = demo.speech.stretches.lengths.sum() / demo.speech.frame_rate / 60, Scorer(demo.words)
    *_, (part, _), (whole, _) = HMMRefinement(cycles=1, minutes=minutes / 2).fit(demo.speech, demo.words)
    assert score(part)["coverage"] < 60 and score(whole)["wer"] < 5


def test_it_gives_up_where_words_fit_too_little(demo):
    assert list(HMMRefinement(min_fit=1.06, cycles=1, moves=False).fit(demo.speech, demo.words))
    assert not list(HMMRefinement(min_fit=1.06, max_words=2).fit(demo.speech, demo.words))
    assert not list(HMMRefinement(min_share=0.5, max_words=3).fit(demo.speech, demo.words))
