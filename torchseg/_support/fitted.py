"""Modules whose buffers get their shapes from the data."""

from copy import copy
from itertools import chain
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torchseg._aliases import current_key
from torchseg._support.part import Part
from torchseg.errors import TorchsegError, one_line


def device_of(module: nn.Module) -> torch.device:
    """The device of a module's tensors, or the CPU if it has none."""
    return next((tensor.device for tensor in chain(module.buffers(), module.parameters())), torch.device("cpu"))


class Fitted(nn.Module, Part):
    def __init__(self, *buffers: str) -> None:
        super().__init__()
        for name in buffers:
            self.register_buffer(name, torch.zeros(0))

    @property
    def _device(self) -> torch.device:
        return device_of(self)

    def restore(self, state: dict[str, Any]) -> None:
        """Load a state dict, whatever buffers fitting made or reshaped."""
        device, modules, state = self._device, dict(self.named_modules()), self._with_current_keys(state)
        for name, value in state.items():
            path, _, leaf = name.rpartition(".")
            owner = modules.get(path)
            if isinstance(value, Tensor) and owner is not None and (leaf in owner._buffers or not hasattr(owner, leaf)):
                owner.register_buffer(leaf, value.to(device, copy=True))
        self.load_state_dict(state)

    def _with_current_keys(self, state: dict[str, Any]) -> dict[str, Any]:
        """A checkpoint of an earlier release may name entries otherwise, in this module or in one inside it."""
        renamed = copy(state)  # with torch's record of the modules' versions
        for path, module in self.named_modules():
            prefix = path and f"{path}."
            for key in [key for key in renamed if key.startswith(prefix)]:
                renamed[prefix + current_key(type(module), key.removeprefix(prefix))] = renamed.pop(key)
        return renamed


def restore_from(module: Fitted, state: dict[str, Any], source: str | Path) -> None:
    try:
        module.restore(state)
    except (RuntimeError, KeyError) as error:
        raise TorchsegError(f"{source} does not hold weights for {type(module).__name__}: {one_line(error)}") from error
