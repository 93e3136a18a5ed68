import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from tests.helpers import assert_frequencies, needs_cuda
from torchseg.lexicon import BayesianGMM, InfiniteGMM, KMeans

VARIANCE, STRENGTH, CONCENTRATION = 0.3, 0.4, 2.0
RANDOM = np.random.default_rng(0)
HELD, NEW = (torch.from_numpy(RANDOM.standard_normal((count, 3), np.float32)) for count in (9, 37))
CLUSTERS = np.array([0, 0, 0, 2, 2, 3, 5, 5, 6])


@pytest.fixture(params=["compiled", "torch", pytest.param("cuda", marks=needs_cuda)])
def holding(request):
    def fill(lexicon):
        if request.param == "torch":
            lexicon._can_compile = lambda: False
        lexicon.to("cuda" if request.param == "cuda" else "cpu").reset(HELD, CLUSTERS)
        assert bool(lexicon._compiled) == (request.param == "compiled")
        return lexicon

    return fill


def evidence(points):
    """log p(points) for one cluster: with the mean integrated out, they are jointly Gaussian."""
    covariance = VARIANCE * (np.eye(len(points)) + 1 / STRENGTH)
    return sum(multivariate_normal(cov=covariance).logpdf(column) for column in points.T) if len(points) else 0


def scipy_joint(x, weights):
    members = [HELD.numpy()[cluster == CLUSTERS] for cluster in range(len(weights))]
    return np.log(weights / weights.sum()) + [evidence(np.r_[own, x[None]]) - evidence(own) for own in members]


FINITE = np.bincount(CLUSTERS, minlength=8) + CONCENTRATION / 8


def test_posterior_predictive_equals_scipy_with_empty_components(holding):
    lexicon = holding(BayesianGMM(8, VARIANCE, CONCENTRATION, STRENGTH))
    np.testing.assert_allclose(lexicon(NEW).cpu(), [logsumexp(scipy_joint(x, FINITE)) for x in NEW.numpy()], atol=2e-5)


def test_infinite_predictive_equals_scipy(holding):
    lexicon = holding(InfiniteGMM(VARIANCE, CONCENTRATION, STRENGTH, initial_clusters=2))
    weights = np.r_[np.bincount(CLUSTERS) + 1e-300, CONCENTRATION]
    np.testing.assert_allclose(lexicon(NEW).cpu(), [logsumexp(scipy_joint(x, weights)) for x in NEW.numpy()], atol=2e-5)


def test_assignments_follow_the_posterior(holding):
    lexicon, random, draws = holding(BayesianGMM(8, VARIANCE, CONCENTRATION, STRENGTH)), np.random.default_rng(1), []
    cluster = np.array([-1])
    for _ in range(1500):
        lexicon.assign(NEW[:1], cluster, random)
        draws.append(int(cluster[0]))
    joint = scipy_joint(NEW[0].numpy(), FINITE)
    p = np.exp(joint - logsumexp(joint))
    assert_frequencies(draws, {k: p[k] for k in set(CLUSTERS.tolist())} | {1: p[[1, 4, 7]].sum()})


def test_removing_undoes_adding(holding):
    lexicon = holding(BayesianGMM(8, VARIANCE))
    before, clusters = lexicon(NEW), np.arange(37) % 8
    lexicon.add(NEW, clusters)
    assert not torch.allclose(lexicon(NEW), before, atol=1e-2)
    lexicon.remove(NEW, clusters)
    torch.testing.assert_close(lexicon(NEW), before)


def test_likeliest_are_the_top_of_the_joint(holding):
    lexicon = holding(BayesianGMM(8, VARIANCE))
    (clusters, values), top = lexicon.likeliest(NEW, 3), lexicon.joint(NEW).topk(3)
    np.testing.assert_array_equal(clusters, top.indices.cpu())
    np.testing.assert_allclose(values, top.values.cpu(), atol=1e-4)


def test_k_means_scores_the_nearest_mean(holding):
    means = np.stack([HELD.numpy()[cluster == CLUSTERS].mean(0) for cluster in set(CLUSTERS)] + [np.zeros(3)])
    nearest = np.square(NEW.numpy()[:, None] - means).sum(2).min(1)
    np.testing.assert_allclose(holding(KMeans(8))(NEW).cpu(), -nearest, atol=1e-5)


def test_infinite_mixture_grows_to_hundreds_of_clusters():
    random = np.random.default_rng(2)
    truth = np.repeat(np.arange(300), 4)
    points = torch.from_numpy(
        (random.standard_normal((300, 20))[truth] + random.normal(0, 0.05, (1200, 20))).astype(np.float32)
    )
    lexicon, clusters = InfiniteGMM(0.0025, mean_strength=0.0025, initial_clusters=1), np.zeros(1200, np.int64)
    lexicon.reset(points, clusters)
    for _ in range(2):
        lexicon.assign(points, clusters, random)
    assert len(set(clusters)) == len(set(zip(clusters, truth, strict=True))) == 300


def test_a_subclass_that_states_its_own_model_is_heard():
    class Flat(BayesianGMM):
        def joint(self, embeddings):
            return torch.zeros(len(embeddings), 8)

    lexicon = Flat(8)
    lexicon.reset(HELD, CLUSTERS)
    np.testing.assert_allclose(lexicon(NEW), np.log(8), atol=1e-6)
