"""A GPU in name only. Its tensors are the CPU's, marked by their storage, and it refuses what a real one would."""

import threading
from contextlib import contextmanager
from weakref import WeakSet

import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

_MAY_MIX = {"copy_", "_has_compatible_shallow_copy_type", "__set__", "view_as", "expand_as"}
_INDEXING = {"__getitem__", "__setitem__"}
_NOT_ON_MPS = {"linalg_qr", "linalg_eigh", "linalg_svd"}


def _storage(tensor):
    with torch._C.DisableTorchFunction():  # a lazy parameter would refuse
        return tensor.untyped_storage()


class FakeDevice:
    def __init__(self, kind):
        self.device, self.storages, self.operations = torch.device(kind, 0), WeakSet(), set()
        self.busy = threading.RLock()

    def holds(self, tensor):
        return _storage(tensor) in self.storages

    def take(self, tensor):
        if self.device.type == "mps" and tensor.dtype == torch.float64:
            raise TypeError("MPS has no float64")
        self.storages.add(_storage(tensor))
        return tensor

    def move(self, tensor, device, dtype=None, copy=False):
        wanted, held = device is not None and torch.device(device).type == self.device.type, self.holds(tensor)
        wanted = held if device is None else wanted
        if self.device.type == "mps" and held and dtype == torch.float64:
            raise TypeError("MPS has no float64")
        moved = tensor.to(dtype=dtype or tensor.dtype, copy=copy or wanted != held)
        return self.take(moved) if wanted else moved

    def call(self, function, args, kwargs):
        name = getattr(function, "__name__", "")
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, Tensor)]
        if name == "__get__" and self.holds(args[0]):
            name = function.__self__.__name__
            known = {"device": self.device, "is_cpu": False, f"is_{self.device.type}": True}
            if name in known:
                return known[name]
        if name in ("to", "cpu", "type_as"):
            return self._to(name, *args, **kwargs)
        if kwargs.get("device") is not None and torch.device(kwargs["device"]).type != "meta":
            return self.move(function(*args, **kwargs | {"device": "cpu"}), kwargs["device"])
        if not any(map(self.holds, tensors)):
            return function(*args, **kwargs)
        self._check(name, args, tensors)
        with self._alone():
            result = function(*args, **kwargs)
        self.operations.add(name)
        for leaf in tree_leaves(result) if name not in _MAY_MIX else ():
            if isinstance(leaf, Tensor):
                self.take(leaf)
        return result

    def _to(self, name, tensor, *args, copy=False, **kwargs):
        if name == "cpu":
            return self.move(tensor, "cpu")
        if args and isinstance(other := args[0], Tensor):
            return self.move(tensor, self.device if self.holds(other) else "cpu", other.dtype, copy)
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        return self.move(tensor, device, dtype, copy)

    def _check(self, name, args, tensors):
        if name in ("numpy", "__array__"):
            raise TypeError(f"a tensor on {self.device} has no NumPy view")
        if self.device.type == "mps" and name in _NOT_ON_MPS:
            raise NotImplementedError(f"MPS has no {name}")
        if name in _INDEXING and self.holds(args[0]):  # indices may stay on the CPU
            tensors = [value for value in args[2:] if isinstance(value, Tensor)]
        if name not in _MAY_MIX and any(tensor.ndim and not self.holds(tensor) for tensor in tensors):
            raise RuntimeError(f"{name} was given tensors on {self.device} and on the CPU")

    @contextmanager
    def _alone(self):
        if not self.busy.acquire(blocking=self.device.type != "mps"):
            raise RuntimeError("MPS was used by two threads at once")
        try:
            yield
        finally:
            self.busy.release()


class _Mode(TorchFunctionMode):
    def __init__(self, fake):
        super().__init__()
        self.fake = fake

    def __torch_function__(self, function, types, args=(), kwargs=None):
        return self.fake.call(function, args, kwargs or {})


@contextmanager
def fake_device(kind):
    """Makes `--hardware.accelerator auto` choose it, in this thread and in those that it starts."""
    from lightning.fabric.accelerators import CUDAAccelerator, MPSAccelerator

    fake, run = FakeDevice(kind), threading.Thread.run

    def run_with_mode(thread):
        with _Mode(fake):
            run(thread)

    with pytest.MonkeyPatch.context() as patch, _Mode(fake):
        for name, accelerator in {"cuda": CUDAAccelerator, "mps": MPSAccelerator}.items():
            patch.setattr(accelerator, "is_available", staticmethod(lambda name=name: name == kind))
            patch.setattr(accelerator, "parse_devices", staticmethod(lambda _: [0]))
            patch.setattr(accelerator, "get_parallel_devices", staticmethod(lambda _: [fake.device]))
            patch.setattr(accelerator, "setup_device", lambda *_: None)
        patch.setattr("torchseg.runner.processes.starting.has_gpu", lambda: True)
        patch.setattr(threading.Thread, "run", run_with_mode)
        yield fake
