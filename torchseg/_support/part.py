"""The base of every class that a config can name."""

import math
import reprlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from numbers import Real
from typing import Any, NamedTuple, Self

from torch import Tensor

from torchseg._support.variables import assigned
from torchseg.errors import TorchsegError

Report = Callable[[str, float, int | None], None]  # a scalar's name, value and step

_report = ContextVar[Report | None]("report", default=None)


class Arguments(NamedTuple):
    positional: tuple[Any, ...]
    named: dict[str, Any]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # they are only a record, and need not be copyable


class Part:
    """Remembers its constructor's arguments, so that a run can record an object as it would a config's entry."""

    _arguments: Arguments

    def __new__(cls, *positional: Any, **named: Any) -> Self:
        part = super().__new__(cls)
        vars(part)["_arguments"] = Arguments(positional, named)
        return part

    def log_scalar(self, name: str, value: float | Tensor, step: int | None = None) -> None:
        """Add a point to a curve in TensorBoard, from `fit` or `train`. By default, each call is the next step.

        Outside a run it does nothing.
        """
        number, call = as_number(value), f"{type(self).__name__}.log_scalar('{name}')"
        if number is None or not math.isfinite(number):
            raise TorchsegError(f"{call} takes one finite number, not {reprlib.repr(value)}")
        if report := _report.get():
            report(name, number, None if step is None else int(step))


def as_number(value: object) -> float | None:
    """A number, or a tensor that holds one, as a float; None for anything else."""
    if isinstance(value, Tensor):
        return float(value.detach()) if value.numel() == 1 else None
    return float(value) if isinstance(value, Real) else None


def is_users(value: object) -> bool:
    """Whether this is a part whose class is from outside torchseg, and so may depend on anything."""
    return isinstance(value, Part) and type(value).__module__.partition(".")[0] != "torchseg"


def scalars_to(report: Report) -> AbstractContextManager[object]:
    return assigned(_report, report)
