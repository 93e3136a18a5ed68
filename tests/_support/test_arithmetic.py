import numpy as np
import pytest
import scipy.stats
import torch

from torchseg._support.arithmetic import product
from torchseg._support.noise import Noise


@pytest.mark.parametrize("rows", [3, 700])
def test_a_product_equals_numpys_in_any_layout_and_keeps_gradients(rows):
    torch.manual_seed(0)
    left, right = torch.randn(rows, 130), torch.randn(130, 70)
    expected = left.double().numpy() @ right.double().numpy()
    for pair in ((left, right), (left.T.contiguous().T, right.T.contiguous().T)):
        np.testing.assert_allclose(product(*pair), expected, atol=1e-4)
    product(left, right.requires_grad_()).sum().backward()
    torch.testing.assert_close(right.grad, left.sum(0)[:, None].expand(-1, 70), atol=1e-3, rtol=0)


def test_noise_is_normal_differs_each_time_and_follows_the_seed():
    def drawn():
        torch.manual_seed(0)
        noise = Noise()
        return noise.normal(5), noise.normal(100, 50), noise.normal(100, 50)

    _, first, second = drawn()
    assert scipy.stats.kstest(first.flatten(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(first.flatten(), second.flatten())[0, 1]) < 0.05
    assert torch.equal(drawn()[2], second)


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_dropout_drops_its_share_and_scales_the_rest(share):
    torch.manual_seed(0)
    dropped = Noise().dropout(torch.ones(100, 100), share)
    assert (dropped == 0).float().mean() == pytest.approx(share, abs=0.02)
    assert dropped.mean() == pytest.approx(float(share < 1), abs=0.03)
