"""Lets code deep inside a stage hand work to the run's other processes, where there are any."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeVar

from torchseg._support.variables import assigned

Item = TypeVar("Item")
Result = TypeVar("Result")
Work = Callable[[list[Any]], list[Any]]
Spreader = Callable[[Work, list[Any]], list[Any]]

_spreader = ContextVar[Spreader | None]("spreader", default=None)


def spread(work: Callable[[list[Item]], list[Result]], items: list[Item]) -> list[Result]:
    """Return `work(items)`. With several processes, each does a slice of the items, and the results are joined.

    The function, the items and the results must be picklable.
    """
    spreader = _spreader.get()
    return spreader(work, items) if spreader and len(items) > 1 else work(items)


def spreading(spreader: Spreader | None) -> AbstractContextManager[object]:
    return assigned(_spreader, spreader)
