"""The training loop of all networks."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from threading import Lock

import torch
from torch import Tensor, nn

from torchseg._support.devices import lazy_device_map
from torchseg._support.settings import Settings, non_negative, positive

_TURN = 25  # batches that one of several networks is trained on, before the thread goes on to the next


@dataclass(frozen=True)
class OptimiserSettings(Settings):
    """AdamW, with a learning rate that rises briefly and then falls linearly to zero.

    Args:
        batch_size: examples in a batch.
        learning_rate: the learning rate before its rise and fall are applied.
        weight_decay: AdamW's weight decay.
        warmup_steps: batches over which the learning rate rises.
    """

    batch_size: int = positive(512)
    learning_rate: float = positive(0.003)
    weight_decay: float = non_negative(0.1)
    warmup_steps: int = positive(20)


def optimise(
    network: nn.Module, loss_of_batch: Callable[[int], Tensor], steps: int, settings: OptimiserSettings
) -> Iterator[float]:
    """Train in place, and yield each batch's loss. `loss_of_batch` draws a batch of the size that it is given."""
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    fused = not any(parameter.is_complex() for parameter in parameters)  # the fused kernel takes only real numbers
    optimiser = torch.optim.AdamW(parameters, weight_decay=settings.weight_decay, fused=fused)
    network.train()
    for step in range(steps):
        warmup = min(1, (step + 1) / settings.warmup_steps)
        optimiser.param_groups[0]["lr"] = settings.learning_rate * warmup * (1 - step / steps)
        with torch.enable_grad():
            loss = loss_of_batch(settings.batch_size)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        yield loss.item()
    network.eval()


def side_by_side(trainings: Sequence[Iterator[float]], steps: int) -> Iterator[float]:
    """Run trainings of so many batches each on threads, and yield their batches' losses in turn."""
    locks, losses = [Lock() for _ in trainings], [deque[float]() for _ in trainings]

    def advance(number: int) -> None:
        with locks[number]:
            losses[number].extend(islice(trainings[number], _TURN))

    for _ in lazy_device_map(advance, [*range(len(trainings))] * (1 + steps // _TURN)):
        while all(losses):
            yield from [own.popleft() for own in losses]
