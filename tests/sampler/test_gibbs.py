import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import logsumexp, softmax
from scipy.stats import gamma

from tests.helpers import all_paths, assert_frequencies, speech_of
from torchseg.lattice import Grid
from torchseg.lexicon import BayesianGMM, DurationPrior, InfiniteGMM, KMeans
from torchseg.sampler import BigramSampler, Chain, GibbsSampler, Initialisation, paths

LATTICE = Grid(0.02, 0.06, 0.02).build(speech_of([13]))
PATHS, LAST = list(all_paths(LATTICE)), len(LATTICE.nodes) - 1
WEIGHTS = np.random.default_rng(0).normal(size=len(LATTICE))
TOTALS = np.array([WEIGHTS[list(path)].sum() for path in PATHS])


def start(speech, lattice, vectors, lexicon, seed=0):
    random = np.random.default_rng(seed)
    tokens, clusters = Initialisation().tokens(speech, lattice, lexicon.initial_clusters, random)
    return Chain(lattice, vectors, lexicon, random, tokens, clusters, np.zeros(len(tokens), np.float32))


def test_forward_sums_and_maxima_equal_enumeration():
    assert len(PATHS) > 10
    assert paths.forward(LATTICE.graph, 0, LAST, WEIGHTS, False)[-1] == pytest.approx(logsumexp(TOTALS))
    assert paths.forward(LATTICE.graph, 0, LAST, WEIGHTS, True)[-1] == pytest.approx(TOTALS.max())
    assert paths.forward(LATTICE.graph, 0, LAST, 1e4 * WEIGHTS, False)[-1] == pytest.approx(logsumexp(1e4 * TOTALS))


def test_viterbi_finds_the_best_path():
    assert tuple(paths.sample_path(LATTICE.graph, 0, LAST, WEIGHTS, np.inf, np.zeros(9))) == PATHS[TOTALS.argmax()]


@pytest.mark.parametrize("inverse_temperature", [1.0, 0.3])
def test_sampled_frequencies_equal_enumeration(inverse_temperature):
    starts, ends = LATTICE.ends(np.arange(len(LATTICE)))
    prefixes = {path[:size] for path in PATHS for size in range(1, len(path) + 1)}
    arriving = [
        logsumexp([WEIGHTS[list(p)].sum() for p in prefixes if p[-1] == span] or [-np.inf])
        for span in range(len(starts))
    ]
    tempered = np.exp(inverse_temperature * np.array(arriving))
    expected = {path: np.prod([tempered[span] / tempered[ends == ends[span]].sum() for span in path]) for path in PATHS}
    if inverse_temperature == 1:
        np.testing.assert_allclose(list(expected.values()), softmax(TOTALS))
    random = np.random.default_rng(1)
    draws = [
        tuple(paths.sample_path(LATTICE.graph, 0, LAST, WEIGHTS, inverse_temperature, random.random(9)))
        for _ in range(10_000)
    ]
    assert_frequencies(draws, expected)


@pytest.mark.parametrize("frame_rate", [100.0, 50.0])
def test_a_sweep_draws_from_the_lexicon_with_the_exponent_and_the_priors(frame_rate):
    class Fixed(BayesianGMM):
        def forward(self, embeddings):
            return embeddings[:, 0].clone()

    speech = speech_of([7], frame_rate=frame_rate)
    lattice = Grid(1 / frame_rate, 4 / frame_rate, 2 / frame_rate).build(speech)
    lattice.priors[1] = 0.7
    densities = np.random.default_rng(2).normal(0, 0.2, (len(lattice), 1)).astype(np.float32)
    lattice = replace(lattice, evidence=np.random.default_rng(3).normal(0, 0.2, len(lattice)).astype(np.float32))
    chain = start(speech, lattice, torch.from_numpy(densities), Fixed(3))
    sampler = GibbsSampler(0, annealing_steps=1, word_penalty=3.0, duration_prior=DurationPrior(0.04, 2.0, 0.5))
    spans, draws = lattice.spans(np.arange(len(lattice))), []
    for _ in range(2000):
        sampler.sweep(chain)
        draws.append(tuple(chain.tokens))
    seconds = spans.lengths / frame_rate
    weights = 100 * seconds * (densities[:, 0] + lattice.evidence) - 3
    weights += 0.5 * gamma.logpdf(seconds, 2, scale=0.02) + 0.7 * (spans.end == 2)
    options = list(all_paths(lattice))
    assert_frequencies(draws, dict(zip(options, softmax([weights[list(path)].sum() for path in options]), strict=True)))


def test_the_paper_schedule():
    found = [GibbsSampler().inverse_temperature(sweep) for sweep in range(25, 50)]
    np.testing.assert_allclose(found, np.repeat(np.linspace(0.01, 1, 5), 5))
    assert GibbsSampler(0, 2).inverse_temperature(1) == GibbsSampler(0, 1).inverse_temperature(0) == 1


def planted():
    """Utterances of words of 4 or 6 frames, whose spans alone embed near one of three points."""
    random = np.random.default_rng(3)
    words = [random.choice([4, 6], 5) for _ in range(40)]
    speech = speech_of([int(lengths.sum()) for lengths in words])
    lattice, edges = Grid(0.02, 0.08, 0.02).build(speech), np.cumsum([0, *np.concatenate(words)])
    true = dict(zip(itertools.pairwise(edges.tolist()), random.integers(3, size=200).tolist(), strict=True))
    spans = lattice.spans(np.arange(len(lattice)))
    vectors = torch.tensor(
        np.array(
            [np.eye(8)[true[s]] + random.normal(0, 0.03, 8) if s in true else random.normal(size=8) for s in spans]
        )
    )
    return speech, lattice, torch.nn.functional.normalize(vectors.float()), true


@pytest.mark.parametrize(
    ("sampler", "lexicon"),
    [
        (GibbsSampler(5, 15), BayesianGMM(10, 0.02)),
        (GibbsSampler(5, 15), InfiniteGMM(0.02, initial_clusters=10)),
        (GibbsSampler(5, 15, viterbi=True), KMeans(3)),
        (BigramSampler(warmup_sweeps=5, sweeps=15), InfiniteGMM(0.02, initial_clusters=10)),
    ],
)
def test_recovers_planted_words(sampler, lexicon):
    speech, lattice, vectors, true = planted()
    chain = start(speech, lattice, vectors, lexicon)
    for _ in range(len(sampler)):
        sampler.sweep(chain)
    assert list(lattice.spans(chain.tokens)) == list(true)
    assert len(set(zip(chain.clusters, true.values(), strict=True))) == len(set(chain.clusters)) == 3
    np.testing.assert_array_equal(lexicon.counts, np.bincount(chain.clusters, minlength=len(lexicon.counts)))


def test_warm_up_moves_clusters_but_no_boundary():
    chain = start(*planted()[:3], BayesianGMM(10, 0.02))
    tokens, clusters = chain.tokens.copy(), chain.clusters.copy()
    GibbsSampler().sweep(chain)
    assert (chain.tokens == tokens).all() and (chain.clusters != clusters).any()
