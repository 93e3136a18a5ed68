import numpy as np
import pytest
from scipy.cluster.vq import kmeans2

from torchseg._support.kmeans import group_means, k_means

ROWS = np.random.default_rng(0).standard_normal((200, 3)) * [1, 2, 3]
GROUPS = np.arange(200) % 5


@pytest.mark.parametrize("iterations", [2, 6])
def test_k_means_equals_scipys(iterations):
    first = np.array([ROWS[group == GROUPS].mean(0) for group in range(5)])
    means, groups = k_means(ROWS, GROUPS, 5, iterations)
    np.testing.assert_allclose(means, kmeans2(ROWS, first, iterations - 1, minit="matrix")[0])
    np.testing.assert_array_equal(groups, kmeans2(ROWS, first, iterations, minit="matrix")[1])


def test_spherical_k_means_groups_by_direction_alone():
    directions = np.arange(200) % 2
    rows = np.eye(2)[directions] * np.geomspace(0.01, 100, 200)[:, None]
    means, groups = k_means(rows, np.where(np.arange(200) < 150, directions, 1 - directions)[::-1], 2, 3, True)
    assert len(set(zip(groups, directions, strict=True))) == len(set(groups)) == 2
    np.testing.assert_allclose(np.linalg.norm(means, axis=1), 1)


def test_an_empty_group_has_its_mean_at_zero():
    assert group_means(np.array([[1.0], [3.0]]), np.array([1, 1]), 3).tolist() == [[0], [2], [0]]
