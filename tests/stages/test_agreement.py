import numpy as np
import pytest
import torch
from torchmetrics.functional.clustering import adjusted_rand_score

from torchseg import Segmentation
from torchseg.stages.agreement import agreement, split_r_hat, stuck_chains


def tokens_of(edges, clusters, name="a"):
    return Segmentation.of(
        (name, a / 1000, b / 1000, own) for a, b, own in zip(edges, edges[1:], clusters, strict=False)
    )


@pytest.mark.filterwarnings("ignore:Sparse invariant")
@pytest.mark.parametrize("seed", range(3))
def test_agreement_on_clusters_is_a_peers_index_of_the_milliseconds(seed):
    random, found, labels = np.random.default_rng(seed), [], np.full((2, 3000), -1)
    for own in labels:
        edges = np.sort(random.choice(3000, 30, False)).tolist()
        tokens = tokens_of(edges, (np.array(edges) // 700 + (random.random(30) < 0.2)).tolist())
        found.append(tokens[random.permutation(29)[:24]])
        for _, start, end, cluster in found[-1]:
            own[round(1000 * start) : round(1000 * end)] = cluster
    expected = adjusted_rand_score(*torch.from_numpy(labels[:, (labels >= 0).all(0)]))
    assert agreement(*found).clusters == pytest.approx(100 * float(expected), abs=0.01) and expected > 0.2


def test_agreement_on_cuts_allows_40_ms_and_ignores_pauses_and_the_clusters_numbers():
    first = tokens_of([0, 300, 600, 900, 1200], [0, 1, 0, 2])
    assert agreement(first, tokens_of([0, 300, 600, 900, 1200], "xyxz")) == (100, 100)
    assert agreement(first, tokens_of([0, 340, 650, 1200], [0, 1, 2])).cuts == pytest.approx(100 * 2 / 5)
    assert agreement(first, tokens_of([0, 300, 600, 900, 1200], [0, 1, 0, 2], "b")) == (0, 0)


def test_split_r_hat():
    # The halves have the variances 0.5, and the means 0.5, 2.5, 0.5 and 2.5.
    assert split_r_hat(np.array([[0.0, 1, 2, 3]] * 2)) == pytest.approx(np.sqrt(0.5 + (4 / 3) / 0.5))
    mixed = np.random.default_rng(0).normal(size=(4, 1000))
    assert split_r_hat(mixed) == pytest.approx(1, abs=0.01) and split_r_hat(mixed + np.eye(4)[0, :, None] * 2) > 1.3
    assert split_r_hat(mixed[:, :3]) is None and split_r_hat(np.full((2, 6), 0.1)) is None


@pytest.mark.parametrize(
    ("ends", "stuck"),
    [([7, 7.05, 6.9, 7.1, 4], [4]), ([7, 6.9, 7.1], []), ([3, 7], [0]), ([7, 6.9], []), ([7, 7, 2, 7.1, 3], [2, 4])],
)
def test_a_stuck_chain_trails_by_much_of_what_the_others_gained(ends, stuck):
    curves = np.array(ends)[:, None] * np.minimum(np.arange(20) / 10, 1)
    assert stuck_chains(curves + np.random.default_rng(0).normal(0, 0.01, curves.shape), 5) == stuck
