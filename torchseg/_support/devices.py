"""The device that networks and neighbour searches compute on. What they learn is kept on the CPU."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

import torch
from torch import nn

from torchseg._support.fitted import device_of
from torchseg._support.threads import Item, Result, lazy_thread_map, thread_map
from torchseg._support.variables import assigned

_device = ContextVar[torch.device | None]("device", default=None)


def current_device() -> torch.device:
    return _device.get() or torch.device("cpu")


def computing_on(device: torch.device) -> AbstractContextManager[object]:
    return assigned(_device, device)


@contextmanager
def placed(module: nn.Module) -> Iterator[torch.device]:
    """Move a module to the current device, if that is an accelerator, and back afterwards. Gives its device."""
    home, device = device_of(module), current_device()
    if device.type in ("cpu", home.type):
        yield home
        return
    module.to(device)
    try:
        yield device
    finally:
        module.to(home)


def lazy_device_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    return lazy_thread_map(function, items) if current_device().type == "cpu" else map(function, items)


def device_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map work that uses the current device: on threads for the CPU, and otherwise in turn, as MPS requires."""
    return thread_map(function, items) if current_device().type == "cpu" else list(map(function, items))
