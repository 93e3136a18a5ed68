"""Lets code deep inside a stage hand work to the run's other processes, where there are any."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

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


@contextmanager
def spreading(spreader: Spreader | None) -> Iterator[None]:
    token = _spreader.set(spreader)
    try:
        yield
    finally:
        _spreader.reset(token)
