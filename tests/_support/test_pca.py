import numpy as np
import pytest
import torch

from torchseg._support import pca


@pytest.mark.parametrize("randomised", [False, True])
@pytest.mark.parametrize("whitening", [0, 0.5, 1])
def test_components_equal_those_of_numpys_svd(randomised, whitening):
    torch.manual_seed(0)
    random = np.random.default_rng(0)
    rows = random.standard_normal((300, 20)) * 0.6 ** np.arange(20) @ np.linalg.qr(random.random((20, 20)))[0]
    _, singular, directions = np.linalg.svd(rows)
    expected = directions[:3].T * (singular[:3] ** 2 / 300) ** (-whitening / 2)
    found = pca.principal_components(torch.tensor(rows).float(), 3, whitening, randomised).numpy()
    np.testing.assert_allclose(found * np.sign((found * expected).sum(0)), expected, atol=1e-3)
