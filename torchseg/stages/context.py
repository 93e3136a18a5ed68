"""What a stage needs from outside: remember this, share this work, report this step."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from torchseg.corpus.annotations.examples import Examples
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.reporting import Cost, StageResult, Step

Item = TypeVar("Item")
State = dict[str, Any]  # tensors and plain values, as they are saved


@dataclass(frozen=True)
class Table:
    """A (row, dim) matrix that may be too large for memory, and is computed block by block."""

    label: str
    inputs: object  # all that it depends on
    blocks: Spans  # of rows
    dim: int
    compute: Callable[[int], Tensor]  # a block, by its number


class Processes:
    """A single process. Where there are several, the first does what must be done once."""

    size, leads = 1, True

    def __init__(self, device: torch.device | None = None) -> None:
        self.device = device or torch.device("cpu")

    def once(self, task: Callable[[], Item]) -> Item:
        """Run a task in the first process, and give everyone its result or its error."""
        return task()

    @contextmanager
    def holding(self, resource: Callable[[], Any]) -> Iterator[Any]:
        """Enter a context, such as a lock, in the first process on behalf of everyone."""
        with ExitStack() as stack:
            yield self.once(lambda: stack.enter_context(resource()))

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        return items

    def wait(self) -> None:
        """Wait until all the other processes have come this far."""


class Context:
    """Keeps everything in memory, for tests and notebooks. A run's context adds files and observers."""

    def __init__(self, seed: int = 0, processes: Processes | None = None) -> None:
        self.seed, self.processes, self.name = seed, processes or Processes(), "stage"  # the running stage's name
        self.examples = Examples()  # these, the translations and the word list are the only labels that a stage may see
        self.translations, self.word_list = Segmentation.of([]), list[str]()
        self.results, self.steps = list[StageResult](), 0  # those of the finished stages
        self._seconds, self._checkpoints = dict[str, float](), dict[tuple[str, str], State]()

    def seed_of(self, *stream: int) -> int:
        """Each stream has its own random numbers, so that resuming changes none."""
        return int(np.random.SeedSequence([self.seed, *stream]).generate_state(1, np.uint64)[0] >> 1)

    def save(self, stage: str, part: str, step: int, state: State) -> None:
        self._checkpoints[stage, part] = state

    def load(self, stage: str, part: str) -> State | None:
        """The newest checkpoint."""
        return self._checkpoints.get((stage, part))

    def forget(self, stage: str, part: str) -> None:
        self._checkpoints.pop((stage, part), None)

    def publish(self, name: str, state: State) -> None:
        """Leave a result for other runs to start from."""

    def remember(self, kind: str, inputs: object, compute: Callable[[], State]) -> State:
        """A result that any run with the same inputs may reuse."""
        return compute()

    def tabulate(self, table: Table, before: Callable[[int], None]) -> Tensor:
        """Like `remember`, for a table whose blocks the processes share. `before` is told how many rows are missing."""
        return torch.cat([table.compute(block) for block in range(len(table.blocks))])

    @contextmanager
    def timed(self, task: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds[task] = self._seconds.get(task, 0) + time.perf_counter() - began

    def forecast(self, label: str, cost: Cost) -> None:
        """Say once what some work will cost, and refuse it if it cannot fit."""

    def report_loss(self, stage: str, step: int, loss: float) -> None:
        """A network has been trained on one batch."""

    def report_scalar(self, stage: str, name: str, value: float, step: int | None) -> None:
        """A part has called `log_scalar`."""

    def report_step(self, step: Step) -> None:
        """A segmentation has changed."""

    def report_result(self, result: StageResult) -> None:
        self.steps += len(result.histories[0])
        result.last_step, result.seconds, self._seconds = self.steps, self._seconds, {}
        self.results.append(result)
