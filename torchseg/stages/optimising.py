"""Training the small networks of stages."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from torchseg.features import Speech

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


def windows_around(speech: Speech, centres: Tensor, seconds: float) -> Tensor:
    """A network's input: the (centre, frame, feature) frames within this time on either side of each centre."""
    reach = max(1, round(seconds * speech.frame_rate * speech.pace))
    rows = (centres[:, None] + torch.arange(-reach, reach)).clamp(0, len(speech.frames) - 1)
    return speech.frames.index_select(0, rows.flatten()).view(*rows.shape, -1)
