"""Work with features that can be sent to a run's other processes."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

from torchseg._support.fitted import device_of
from torchseg._support.threads import thread_map
from torchseg.features.base import Features

Task = Callable[[Any, Any], Any]  # the features and one item


class Portable:
    """Maps a task over items, on threads. Each process puts the features on its own device."""

    def __init__(self, features: Features, task: Task, on_done: Callable[[Any], object] | None = None) -> None:
        """`on_done` is given each item that the first process has finished."""
        self.features, self.task, self.on_done = features, task, on_done

    def __call__(self, items: list[Any]) -> list[Any]:
        return thread_map(self._do, items)

    def _do(self, item: Any) -> Any:
        result = self.task(self.features, item)
        if self.on_done:
            self.on_done(item)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (deepcopy(self.features).cpu(), device_of(self.features).type, self.task)


def _received(features: Features, kind_of_device: str, task: Task) -> Portable:
    return Portable(features.to(kind_of_device), task)
