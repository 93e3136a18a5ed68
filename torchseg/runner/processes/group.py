"""Sharing work among the processes of a run, once they are connected."""

import logging
import pickle
from collections.abc import Callable, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import distributed

from torchseg._support.spreading import Work, spreading
from torchseg.errors import TorchsegError, one_line
from torchseg.runner.processes.watchdog import STOPPED
from torchseg.stages.context import Item, Processes

log = logging.getLogger(__name__)
_WAIT_TIMEOUT = timedelta(days=7)  # the other processes may wait for hours while the first one works


class _Job(NamedTuple):
    work: bytes  # the pickled function, or empty to reuse the previous one, since a neighbour index is slow to send


class DistributedProcesses(Processes):
    """Several processes. While the first runs a task, the others wait for the work that it hands out by `spread`."""

    def __init__(self, device: torch.device, rank: int) -> None:
        super().__init__(device)
        self.rank, self.size, self.leads = rank, distributed.get_world_size(), rank == 0
        self._group = distributed.new_group(timeout=_WAIT_TIMEOUT)
        self._work: Work | None = None

    def once(self, task: Callable[[], Item]) -> Item:
        if self.leads:
            with spreading(self._spread):
                outcome = self._broadcast(_outcome(task))
        else:
            while isinstance(outcome := self._broadcast(None), _Job):
                self._do(pickle.loads(outcome.work) if outcome.work else self._work, None)
        self._work = None
        return _unwrapped(outcome)

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[self.rank :: self.size]

    def wait(self) -> None:
        self._collective(distributed.barrier)

    def _spread(self, work: Work, items: list[Any]) -> list[Any]:
        try:
            job = _Job(b"" if work is self._work else pickle.dumps(work))
        except (pickle.PicklingError, AttributeError, TypeError) as error:  # a user's class may hold anything
            log.warning("The first process does this step alone, since it cannot be sent (%s)", one_line(error))
            return work(items)
        self._broadcast(job)
        edges = [-(-len(items) * rank // self.size) for rank in range(self.size + 1)]
        outcomes = self._do(work, [items[first:stop] for first, stop in pairwise(edges)])
        return [result for outcome in outcomes for result in _unwrapped(outcome)]

    def _do(self, work: Any, shares: list[list[Any]] | None) -> list[Any]:
        """Scatter the shares from the first process, run `work` on each, and gather the outcomes in the first."""
        self._work, own, outcomes = work, [None], [None] * self.size
        self._collective(distributed.scatter_object_list, own, shares, 0)
        with spreading(None):
            outcome = _outcome(lambda: work(own[0]) if own[0] else [])
        self._collective(distributed.gather_object, outcome, outcomes if self.leads else None, 0)
        return outcomes

    def _broadcast(self, message: Any) -> Any:
        self._collective(distributed.broadcast_object_list, box := [message], 0)
        return box[0]

    def _collective(self, operation: Callable[..., Any], *arguments: Any) -> None:
        try:
            operation(*arguments, group=self._group)
        except RuntimeError as error:
            if "gloo" not in str(error).lower() and not isinstance(error, distributed.DistError):
                raise
            raise TorchsegError(STOPPED) from error


def _outcome(task: Callable[[], Any]) -> Any:
    try:
        return task()
    except (TorchsegError, OSError) as error:
        return error


def _unwrapped(outcome: Any) -> Any:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome
