import pytest
import torch

from torchseg._support.optimising import OptimiserSettings, optimise


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_a_constant_gradient_moves_a_weight_by_the_sum_of_the_learning_rates(dtype):
    layer = torch.nn.Linear(1, 1, dtype=dtype)
    weight, bias = layer.weight.item(), layer.bias.requires_grad_(False).item()
    settings = OptimiserSettings(batch_size=3, learning_rate=0.1, weight_decay=0, warmup_steps=2)
    with torch.no_grad():  # as in a caller that only applies networks
        losses = list(optimise(layer, lambda size: layer(torch.ones(size, 1, dtype=dtype)).real.sum(), 4, settings))
    assert weight - layer.weight.item() == pytest.approx(0.1 * (0.5 + 0.75 + 0.5 + 0.25), abs=1e-5)
    assert len(losses) == 4 and layer.bias.item() == bias and not layer.training
