"""Python objects as the byte tensors that processes pass to each other.

Torch's own functions for objects copy each array several times, which makes them ten times as slow.
"""

import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

Transfer = Callable[[Tensor], object]  # sends a tensor, or receives into one
_SMALL = 2**16  # bytes; a smaller array stays inside the pickle
_PLAIN_TYPES = {torch.float16, torch.float32, torch.float64, torch.int8, torch.int32, torch.int64}


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        is_plain = type(value) is Tensor and value.is_cpu and value.layout == torch.strided and not value.requires_grad
        return (torch.from_numpy, (value.numpy(),)) if is_plain and value.dtype in _PLAIN_TYPES else NotImplemented


def packed(message: object) -> list[Tensor]:
    """Its pickle, and its large arrays, which are not copied."""
    file, arrays = io.BytesIO(), list[memoryview]()

    def stays_inside(array: pickle.PickleBuffer) -> bool:
        if not (stays := array.raw().nbytes < _SMALL or array.raw().readonly):
            arrays.append(array.raw())
        return stays

    _Pickler(file, protocol=5, buffer_callback=stays_inside).dump(message)
    return [torch.frombuffer(own, dtype=torch.uint8) for own in (file.getbuffer(), *arrays)]


def send(parts: list[Tensor], transfer: Transfer) -> None:
    for part in (torch.tensor([len(parts)]), torch.tensor(list(map(len, parts))), *parts):
        transfer(part)


def receive(transfer: Transfer) -> Any:
    transfer(count := torch.zeros(1, dtype=torch.int64))
    transfer(sizes := torch.zeros(int(count), dtype=torch.int64))
    content, *arrays = parts = [np.empty(size, np.uint8) for size in sizes.tolist()]
    for part in parts:
        transfer(torch.from_numpy(part))
    return pickle.loads(content.data, buffers=arrays)
