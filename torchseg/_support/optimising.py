"""The training loop of all networks."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from threading import Lock
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.adamw import adamw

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
    optimiser = _AdamW([own for own in network.parameters() if own.requires_grad], settings.weight_decay)
    network.train()
    for step in range(steps):
        warmup = min(1, (step + 1) / settings.warmup_steps)
        with torch.enable_grad():
            loss = loss_of_batch(settings.batch_size)
        optimiser.step(loss, settings.learning_rate * warmup * (1 - step / steps))
        yield loss.item()
    network.eval()


class _AdamW:
    """Torch's own update, without its class, which takes seconds to import the compiler."""

    def __init__(self, parameters: list[nn.Parameter], weight_decay: float) -> None:
        self.parameters, self.states = parameters, dict[Tensor, tuple[Tensor, ...]]()
        self.fused = not any(own.is_complex() for own in parameters)  # the fused kernel takes only real numbers
        self.settings: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": weight_decay}
        self.settings |= {"fused": self.fused, "has_complex": not self.fused, "amsgrad": False, "maximize": False}

    def step(self, loss: Tensor, learning_rate: float) -> None:
        for own in self.parameters:
            own.grad = None
        loss.backward()
        gradients = {own: own.grad for own in self.parameters if own.grad is not None}
        for own in gradients.keys() - self.states.keys():
            count = torch.zeros((), device=own.device if self.fused else "cpu")
            self.states[own] = torch.zeros_like(own), torch.zeros_like(own), count
        means, squares, counts = ([self.states[own][part] for own in gradients] for part in range(3))
        with torch.no_grad():
            adamw([*gradients], [*gradients.values()], means, squares, [], counts, lr=learning_rate, **self.settings)


def side_by_side(trainings: Sequence[Iterator[float]], steps: int) -> Iterator[float]:
    """Run trainings of so many batches each on threads, and yield their batches' losses in turn."""
    locks, losses = [Lock() for _ in trainings], [deque[float]() for _ in trainings]

    def advance(number: int) -> None:
        with locks[number]:
            losses[number].extend(islice(trainings[number], _TURN))

    for _ in lazy_device_map(advance, [*range(len(trainings))] * (1 + steps // _TURN)):
        while all(losses):
            yield from [own.popleft() for own in losses]
