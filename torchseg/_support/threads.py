"""Sharing work among the cores of one process.

Each task runs on one thread. That keeps the cores busier than splitting every small operation among them does, and the
results do not depend on their number.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import torch

from torchseg._support.spreading import spreading

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map on as many threads as torch is set to use. A map within a task runs on that task's thread."""
    items = list(items)
    return list(lazy_thread_map(function, items, len(items)) if len(items) > 1 else map(function, items))


def lazy_thread_map(function: Callable[[Item], Result], items: Iterable[Item], ahead: int = 2) -> Iterator[Result]:
    """Like `thread_map`, but with only so many results for each thread waiting to be taken."""
    if (threads := torch.get_num_threads()) == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, initializer=_set_up, initargs=(torch.is_grad_enabled(),))
    waiting = deque[Future[Result]]()
    try:
        for item in items:
            waiting.append(pool.submit(copy_context().run, _alone, function, item))
            if len(waiting) > ahead * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(torch.get_num_threads())  # the workers changed the number that new threads begin with


def _set_up(gradients: bool) -> None:
    torch.get_num_threads()  # a thread's first call takes over the process's number, and would undo the next line
    torch.set_num_threads(1)
    torch.set_grad_enabled(gradients)


def _alone(function: Callable[[Item], Result], item: Item) -> Result:
    with spreading(None):  # only one thread may talk to the other processes
        return function(item)
