"""Random numbers. Small networks take theirs from pools, or they would spend much of their training on drawing them."""

import math

import numpy as np
import torch
from torch import Tensor

_POOL = 8  # times the size of the largest request


def numpy_random() -> np.random.Generator:
    """A NumPy generator that follows torch's seed."""
    return np.random.default_rng(int(torch.randint(2**62, ())))


class Noise:
    """Each request is a piece of a pool of random numbers, from a random place. The seed is drawn from torch's.

    It uses no global generator afterwards, so networks that train on several threads stay repeatable.
    """

    def __init__(self) -> None:
        self.random = numpy_random()
        self._pools = dict[object, Tensor]()

    def normal(self, *shape: int) -> Tensor:
        """Standard normal numbers on the CPU, which must not be changed in place."""
        if self._lacks("normal", size := math.prod(shape)):
            self._pools["normal"] = torch.from_numpy(self.random.standard_normal(_POOL * size, np.float32))
        return self._piece("normal", size).view(shape)

    def dropout(self, values: Tensor, share: float) -> Tensor:
        if self._lacks(key := (share, values.dtype, values.device), size := values.numel()):
            kept = self.random.random(_POOL * size, np.float32) >= share
            self._pools[key] = torch.from_numpy(kept / np.float32(1 - share or 1)).to(values)
        return values * self._piece(key, size).view(values.shape)

    def _lacks(self, key: object, size: int) -> bool:
        return key not in self._pools or len(self._pools[key]) < _POOL * size // 2

    def _piece(self, key: object, size: int) -> Tensor:
        pool = self._pools[key]
        return pool.narrow(0, int(self.random.integers(len(pool) - size + 1)), size)
