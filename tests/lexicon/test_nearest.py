import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from torch.nn.functional import normalize

from tests.helpers import assert_frequencies
from torchseg.lexicon import NearestTokens
from torchseg.spans import Spans

VECTORS = normalize(torch.randn(60, 3, generator=torch.Generator().manual_seed(0)))
SPANS, TOKENS = Spans.adjacent(np.ones(60, np.int64)), np.arange(0, 60, 3)


def over_spans(lexicon, first=TOKENS):
    words = lexicon.over(VECTORS, lexicon.index(VECTORS, SPANS, first))
    words.reset(TOKENS, TOKENS % 2)
    words.end_sweep()
    return words


def test_the_density_is_the_geometric_mean_of_the_nearest_kernels():
    words = over_spans(lexicon := NearestTokens(neighbours=3, variance=0.2, candidates=60), first=np.arange(5))
    others = np.setdiff1d(np.arange(60), TOKENS)
    expected = -np.sort(cdist(VECTORS[others], VECTORS[TOKENS], "sqeuclidean"))[:, :3].mean(1) / (2 * 0.2)
    np.testing.assert_allclose(lexicon(VECTORS[others]), expected, atol=1e-5)
    np.testing.assert_allclose(words.scores(others), expected, atol=1e-5)


def test_a_token_is_not_its_own_neighbour_and_a_removed_one_is_nobody_s():
    words = over_spans(NearestTokens(neighbours=1, variance=1))
    similarity = (VECTORS[TOKENS] @ VECTORS[TOKENS].T).fill_diagonal_(-1).numpy()
    np.testing.assert_allclose(words.scores(TOKENS), similarity.max(1) - 1, atol=1e-5)
    words.remove(TOKENS[similarity[0].argmax(keepdims=True)], np.zeros(1))
    assert words.scores(TOKENS[:1])[0] == pytest.approx(np.sort(similarity[0])[-2] - 1, abs=1e-5)


def test_clusters_are_drawn_as_likeliest_weighs_them():
    words, random = over_spans(lexicon := NearestTokens(variance=0.3, concentration=0.25)), np.random.default_rng(0)
    (clusters,), (joint,) = lexicon.likeliest(VECTORS[1:2], 2)
    expected = dict(zip(clusters.tolist(), np.exp(joint - lexicon(VECTORS[1:2]).item()), strict=True)) | {2: 0.2}
    assert sum(expected.values()) == pytest.approx(1, abs=1e-5)

    def draw():
        words.assign(np.array([1]), drawn := np.array([-1]), random)
        return min(int(drawn[0]), 2)

    assert_frequencies([draw() for _ in range(2000)], expected)
