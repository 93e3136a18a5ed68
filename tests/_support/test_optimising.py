from copy import deepcopy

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


def test_the_steps_are_those_of_torchs_adamw_also_for_a_layer_that_is_used_late():
    ours, inputs = torch.nn.Sequential(torch.nn.Linear(3, 3), torch.nn.Linear(3, 3)), torch.randn(8, 5, 3)
    theirs, steps = deepcopy(ours), iter(range(8))

    def loss(network, step):
        return (network if step > 2 else network[0])(inputs[step]).square().mean()

    list(optimise(ours, lambda _: loss(ours, next(steps)), 8, OptimiserSettings(1, 0.1, 0.3, warmup_steps=1)))
    optimiser = torch.optim.AdamW(theirs.parameters(), weight_decay=0.3)
    for step in range(8):
        optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / 8)
        optimiser.zero_grad()
        loss(theirs, step).backward()
        optimiser.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())
