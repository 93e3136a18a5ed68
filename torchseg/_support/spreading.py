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
    """`work(items)`, perhaps joined from its results for runs of the items. All three must pickle."""
    spreader = _spreader.get()
    return spreader(work, items) if spreader and len(items) > 1 else work(items)


@contextmanager
def spreading(spreader: Spreader | None) -> Iterator[None]:
    token = _spreader.set(spreader)
    try:
        yield
    finally:
        _spreader.reset(token)
