"""Training the small networks of stages."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

_WARMUP_STEPS, _LEARNING_RATE = 20, 0.003


def optimise(
    network: nn.Module, loss_of_batch: Callable[[], Tensor], steps: int, report: Callable[[float], None]
) -> None:
    """AdamW, with a learning rate that rises briefly and then falls to zero."""
    optimiser = torch.optim.AdamW(network.parameters(), _LEARNING_RATE, weight_decay=0.1, fused=True)
    network.train()
    with torch.enable_grad():
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(1, (step + 1) / _WARMUP_STEPS) * (1 - step / steps)
            loss = loss_of_batch()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            report(loss.item())
    network.eval()
