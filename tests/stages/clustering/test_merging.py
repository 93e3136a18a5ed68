import numpy as np
import pytest
import torch

from torchseg.stages.clustering.merging import merged


def afresh(vectors, clusters, needed):
    """Compares all centres in every turn."""
    while len(large := [label for label in np.unique(clusters) if (clusters == label).sum() >= 3]) > 1:
        sums = np.array([vectors[clusters == label].sum(0) for label in large])
        units, means = sums / np.linalg.norm(sums, axis=1)[:, None], [needed[clusters == own].mean() for own in large]
        cosines = units @ units.T - 3 * np.eye(len(large))
        mutual = [(a, b) for a, b in enumerate(cosines.argmax(1)) if a < b and cosines[b].argmax() == a]
        if not (pairs := [(a, b) for a, b in mutual if cosines[a, b] > (means[a] + means[b]) / 2]):
            break
        for a, b in pairs:
            clusters = np.where(clusters == large[b], large[a], clusters)
    return np.unique(clusters, return_inverse=True)[1]


@pytest.mark.parametrize("least", [-2, 0.5, 0.7, 0.85])
def test_searching_only_where_something_changed_equals_searching_afresh(least):
    random = np.random.default_rng(0)
    clusters = np.repeat(np.arange(200), random.integers(1, 9, 200))
    vectors = random.standard_normal((200, 5))[clusters] + 0.3 * random.standard_normal((len(clusters), 5))
    needed = least + 0.2 * random.random(len(clusters))
    expected = afresh(vectors, clusters, needed)
    assert expected.max() < 190
    np.testing.assert_array_equal(merged(torch.from_numpy(vectors), clusters, needed, 3), expected)
