import itertools

import numpy as np
import pytest
import torch
from scipy.special import logsumexp, softmax

from tests.helpers import all_paths, assert_frequencies, speech_of
from torchseg.lattice import Grid
from torchseg.lexicon import BayesianGMM
from torchseg.lexicon.bigram import BigramCounts
from torchseg.sampler import BigramSampler, Chain, GibbsSampler, bigram_paths

HISTORY, SMOOTHING, UNIGRAM = [[0, 1, 2, 0, 1], [1, 1, 2], [0, 1]], 1.5, np.array([0.3, 0.5, 0.2])


def bigram(before):
    pairs = [pair for words in HISTORY for pair in itertools.pairwise([-1, *words])]
    counts = np.array([pairs.count((before, word)) for word in range(3)])
    return (counts + SMOOTHING * UNIGRAM) / (counts.sum() + SMOOTHING)


@pytest.mark.parametrize("kept", [3, 2])
def test_sums_samples_and_maxima_equal_enumeration(kept):
    lattice, random = Grid(0.02, 0.04, 0.02).build(speech_of([6])), np.random.default_rng(0)
    lattice.priors[1] = 0.4
    spans, densities = lattice.spans(np.arange(len(lattice))), random.uniform(0.3, 2, (len(lattice), 3))
    clusters = np.argsort(-densities * UNIGRAM)[:, :kept].copy()
    totals = {}
    for path in all_paths(lattice):
        for words in itertools.product(*clusters[list(path)].tolist()):
            totals[path, words] = 0
            for span, before, word in zip(path, [-1, *words], words, strict=False):
                joint = bigram(before) * densities[span]
                marginal = joint[clusters[span]].sum()
                totals[path, words] += spans.lengths[span] * np.log(marginal) + np.log(joint[word] / marginal)
                totals[path, words] += 0.4 * (spans.end[span] == 2) - 0.1

    counts = BigramCounts(20)
    for words in [*HISTORY, [2, 2]]:
        counts.add(np.array(words))
    counts.remove(np.array([2, 2]))
    options = (
        clusters,
        np.log(np.take_along_axis(densities * UNIGRAM, clusters, 1)).astype(np.float32),
        UNIGRAM[clusters],
    )
    problem = lattice.graph, 0, 3, options, (counts.table, SMOOTHING, 1.0, np.full(5, -0.1))

    def draw(inverse_temperature):
        return tuple(
            tuple(part.tolist())
            for part in bigram_paths.sample_path(*problem, inverse_temperature, random.random((4, 2)))
        )

    assert logsumexp(bigram_paths.forward(*problem, False)[spans.end == 6]) == pytest.approx(
        logsumexp(list(totals.values())), abs=1e-5
    )
    assert draw(np.inf) == max(totals, key=totals.get)
    assert_frequencies(
        [draw(1.0) for _ in range(10_000)], dict(zip(totals, softmax(list(totals.values())), strict=True))
    )


def test_word_order_tells_apart_words_that_sound_alike():
    """Word 2 follows word 0 and word 3 follows word 1, but 2 and 3 overlap acoustically."""
    random = np.random.default_rng(1)
    first = random.integers(2, size=600)
    words = np.stack([first, first + 2], 1).ravel()
    centres = np.array([[3, 0], [-3, 0], [0.2, 3], [-0.2, 3]])
    vectors = torch.from_numpy((centres[words] + random.normal(0, 0.2, (1200, 2))).astype(np.float32))
    lattice = Grid(0.01, 0.01, 0.01).build(speech_of([6] * 200))
    by_sound = np.where(words < 2, words, 2 + (vectors[:, 0] < 0).numpy())

    def accuracy(sampler):
        chain = Chain(
            lattice,
            vectors,
            BayesianGMM(4, 0.04, mean_strength=0.01),
            random,
            np.arange(1200),
            by_sound.copy(),
            np.zeros(1200, np.float32),
        )
        for _ in range(8):
            sampler.sweep(chain)
        return (chain.clusters == words)[1::2].mean()

    assert accuracy(GibbsSampler(0, 8, 1)) < 0.85
    assert accuracy(BigramSampler(smoothing=1, warmup_sweeps=0, sweeps=8, annealing_steps=1)) > 0.97
