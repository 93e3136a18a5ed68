"""Sharing work among the processes of a run, once they are connected."""

import logging
import pickle
from collections.abc import Callable, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, distributed

from torchseg._support.spreading import Work, spreading
from torchseg.errors import TorchsegError, one_line
from torchseg.runner.processes.messages import Transfer, packed, receive, send
from torchseg.runner.processes.watchdog import STOPPED
from torchseg.stages.context import Item, Processes

log = logging.getLogger(__name__)
_WAIT_TIMEOUT = timedelta(days=7)  # the other processes may wait for hours while the first one works


class _Job(NamedTuple):
    is_new: bool  # if so, its function follows; otherwise the last one is reused, since an index is slow to send


class DistributedProcesses(Processes):
    """Several processes. While the first runs a task, the others wait for the work that it hands out by `spread`."""

    def __init__(self, device: torch.device, rank: int) -> None:
        super().__init__(device)
        self.rank, self.size, self.leads = rank, distributed.get_world_size(), rank == 0
        self._group = distributed.new_group(timeout=_WAIT_TIMEOUT)
        self._work: Any = None

    def once(self, task: Callable[[], Item]) -> Item:
        if self.leads:
            with spreading(self._spread):
                send(packed(outcome := _outcome(task)), self._broadcast)
        else:
            while isinstance(outcome := receive(self._broadcast), _Job):
                self._work = receive(self._broadcast) if outcome.is_new else self._work
                send(packed(self._do(receive(self._from(0)))), self._to(0))
        self._work = None
        return _unwrapped(outcome)

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[self.rank :: self.size]

    def wait(self) -> None:
        self._collective(distributed.barrier)

    def _spread(self, work: Work, items: list[Any]) -> list[Any]:
        try:
            function = None if work is self._work else packed(work)
        except (pickle.PicklingError, AttributeError, TypeError) as error:  # a user's class may hold anything
            log.warning("The first process does this step alone, since it cannot be sent (%s)", one_line(error))
            return work(items)
        send(packed(_Job(is_new=function is not None)), self._broadcast)
        if function is not None:
            send(function, self._broadcast)
        self._work, edges = work, [-(-len(items) * rank // self.size) for rank in range(self.size + 1)]
        own, *others = (items[first:stop] for first, stop in pairwise(edges))
        for rank, share in enumerate(others, 1):
            send(packed(share), self._to(rank))
        outcomes = [self._do(own), *(receive(self._from(rank)) for rank in range(1, self.size))]
        return [result for outcome in outcomes for result in _unwrapped(outcome)]

    def _do(self, share: list[Any]) -> Any:
        with spreading(None):
            return _outcome(lambda: self._work(share) if share else [])

    def _broadcast(self, part: Tensor) -> None:
        self._collective(distributed.broadcast, part, 0)

    def _to(self, rank: int) -> Transfer:
        return lambda part: self._collective(distributed.send, part, rank)

    def _from(self, rank: int) -> Transfer:
        return lambda part: self._collective(distributed.recv, part, rank)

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
