import itertools

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from torchseg.stages.alignment.chain import ANYTHING, FIRST_LETTER, PAUSE, Chain
from torchseg.stages.alignment.densities import Densities


def all_paths(chain, frames):
    """Every rising sequence of states that visits each state of each word."""
    needed, states = set(chain.words.rows().tolist()), range(len(chain.densities))
    return np.array([path for path in itertools.combinations_with_replacement(states, frames) if needed <= set(path)])


@pytest.mark.parametrize(("words", "states"), [([[0], [1, 0]], 1), ([None, [0], None, None, [1]], 2), ([[1]], 1)])
def test_forward_backward_agrees_with_brute_force(words, states):
    chain, scores = Chain.of(words, states), 2 * np.random.default_rng(0).standard_normal((8, FIRST_LETTER + 4))
    paths = all_paths(chain, len(scores))
    totals = scores[np.arange(len(scores)), chain.densities[paths]].sum(1)
    expected = np.einsum("p,pts->ts", softmax(totals), np.eye(len(chain.densities))[paths])
    assert chain.log_likelihood(scores) == pytest.approx(logsumexp(totals))
    np.testing.assert_allclose(chain.posteriors(scores), expected, atol=1e-9)

    def median(state):
        frames = (paths < state).sum(1)
        return np.searchsorted(np.bincount(frames, softmax(totals)).cumsum(), 0.5)

    assert list(chain.word_frames(scores)) == [(median(first), median(stop)) for first, stop in chain.words]


def test_a_gap_takes_the_place_of_a_pause():
    assert Chain.of([[0], None, [0]], 1).densities.tolist() == [PAUSE, FIRST_LETTER, ANYTHING, FIRST_LETTER, PAUSE]


def test_densities_are_those_of_gaussians_with_a_shared_covariance():
    random = np.random.default_rng(0)
    means, mixing = random.standard_normal((2, 3)), random.standard_normal((3, 3)) / 4 + np.eye(3)
    labels = random.integers(2, size=40_000)
    frames, shares = means[labels] + random.standard_normal((len(labels), 3)) @ mixing, np.eye(4)[labels + FIRST_LETTER]
    found = Densities.fit(zip(np.split(frames, 4), np.split(shares, 4), strict=True), prior=1)(frames[:50])
    first, second = (multivariate_normal(mean, mixing.T @ mixing).logpdf(frames[:50]) for mean in means)
    np.testing.assert_allclose(found[:, -2] - found[:, -1], first - second, atol=0.1)
