import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from scipy.special import expit

from torchseg._support.logistic import logistic_weights


@pytest.mark.parametrize("deviation", [1, 0.2])
def test_the_weights_are_the_mode_of_their_posterior(deviation):
    random = np.random.default_rng(0)
    cues = np.c_[random.standard_normal((300, 2)), np.ones(300)]
    chances = 1.0 * (random.random(300) < expit(cues @ [1.5, -1, -2]))

    def cost(weights):
        fit = scipy.stats.bernoulli.logpmf(chances, expit(cues[:, ::2] @ weights)).sum()
        return -scipy.stats.norm.logpdf(weights, 0, deviation).sum() - fit

    first, bias = scipy.optimize.fmin(cost, [0, 0], disp=False)
    assert logistic_weights(cues, chances, deviation) == pytest.approx([first, 0, bias], abs=1e-3)
