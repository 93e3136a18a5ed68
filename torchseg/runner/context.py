"""The context that a run gives its stages: its folder, the cache, its processes and its observers."""

import logging
from collections import Counter
from collections.abc import Callable

import numpy as np
import psutil
from torch import Tensor

from torchseg._support import files
from torchseg._support.numerics import current_numerics
from torchseg.errors import require_disk, require_memory
from torchseg.runner.observers.callbacks import Callback
from torchseg.runner.storage.cache import Cache, fingerprint, holds_users_part
from torchseg.runner.storage.embeddings import EmbeddingFile
from torchseg.runner.storage.folder import RunFolder
from torchseg.stages.context import Context, Processes, State, Table
from torchseg.stages.reporting import Cost, StageResult, Step

log = logging.getLogger(__name__)


class RunContext(Context):
    def __init__(
        self, seed: int, processes: Processes, folder: RunFolder, cache: Cache, callbacks: list[Callback]
    ) -> None:
        super().__init__(seed, processes)
        self.folder, self.cache, self.callbacks, self._forecasts = folder, cache, callbacks, set[str]()
        self._last_steps = Counter[tuple[str, str]]()  # of each stage's scalars

    def save(self, stage: str, part: str, step: int, state: State) -> None:
        self.folder.checkpoints(stage, part).save(step, state)

    def load(self, stage: str, part: str) -> State | None:
        return self.folder.checkpoints(stage, part).load()

    def forget(self, stage: str, part: str) -> None:
        self.folder.checkpoints(stage, part).delete()

    def publish(self, name: str, state: State) -> None:
        self.processes.once(lambda: files.save(self.folder.path / f"{name}.pt", state))

    def remember(self, kind: str, inputs: object, compute: Callable[[], State]) -> State:
        if holds_users_part(inputs):  # its code may read a global or a file, which no key can cover
            return compute()
        return self.cache.remember(kind, self._key(inputs), compute)

    def tabulate(self, table: Table, before: Callable[[int], None]) -> Tensor:
        def prepare() -> list[int]:
            self.cache.prune()  # pruning any earlier could delete these embeddings before a resumed run reached them
            missing = file.missing()
            before(int(table.blocks.lengths[missing].sum()))
            if not file.exists():
                file.create()
            return missing.tolist()

        processes, key = self.processes, self._key(table.inputs)
        with processes.holding(lambda: self.cache.entry("embeddings", key)) as folder:
            file = EmbeddingFile(folder, table)
            file.fill(np.array(processes.share(processes.once(prepare)), np.int64))
            processes.wait()
            return file.open()

    def _key(self, inputs: object) -> str:
        return fingerprint(inputs, self.processes.device.type, current_numerics())

    def forecast(self, label: str, cost: Cost) -> None:
        if label not in self._forecasts:
            self._forecasts.add(label)
            disk = f"{cost.disk / 1e9:.2f} GB of disk"
            time = f"about {cost.seconds / 60:.0f} min" if cost.seconds > 90 else "a minute or less"
            memory = (psutil.Process().memory_info().rss + cost.memory) / 1e9
            log.info("%s: %s spans; expect %s, %.1f GB of memory and %s", label, f"{cost.spans:,}", disk, memory, time)
        require_disk(cost.disk, self.cache.folder, "the embeddings", "use a coarser lattice")
        require_memory(cost.memory, "a round", "use fewer references, chains or dimensions")

    def report_loss(self, stage: str, step: int, loss: float) -> None:
        for callback in self.callbacks:
            callback.on_training_step(stage, step, loss)

    def report_scalar(self, stage: str, name: str, value: float, step: int | None) -> None:
        self._last_steps[stage, name] = step = self._last_steps[stage, name] + 1 if step is None else step
        for callback in self.callbacks if self.processes.leads else []:
            callback.on_scalar(stage, name, step, value)

    def report_step(self, step: Step) -> None:
        for callback in self.callbacks:
            callback.on_step(step)

    def report_result(self, result: StageResult) -> None:
        super().report_result(result)
        for callback in self.callbacks if self.processes.leads else []:
            callback.on_stage_end(result)
