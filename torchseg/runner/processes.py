"""The processes that share a run, on Lightning Fabric."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import Any

from torchseg.errors import TorchsegError
from torchseg.settings.recipe import Hardware
from torchseg.stages.context import Item, Processes


class FabricProcesses(Processes):
    """The run folder and the cache must be shared by all."""

    def __init__(self, hardware: Hardware) -> None:
        from lightning.fabric import Fabric  # slow to import, and not needed for --help
        from lightning.fabric.strategies import DDPStrategy

        logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
        devices, nodes = hardware.devices or int(os.environ.get("LOCAL_WORLD_SIZE", 1)), hardware.nodes
        # The others may wait hours for the first to fit an embedder.
        strategy = DDPStrategy(timeout=timedelta(days=7)) if devices * nodes > 1 else "auto"
        try:
            self.fabric = Fabric(accelerator=hardware.accelerator, strategy=strategy, devices=devices, num_nodes=nodes)
        except (ValueError, RuntimeError) as error:
            raise TorchsegError(f"hardware: {error}") from error
        self.fabric.launch()
        self.device, self.size, self.leads = self.fabric.device, self.fabric.world_size, self.fabric.is_global_zero
        if not self.leads:
            logging.getLogger("torchseg").setLevel(logging.ERROR)

    def once(self, task: Callable[[], Item]) -> Item:
        if self.size == 1:
            return task()
        outcome: Any = None
        if self.leads:
            try:
                outcome = task()
            except (TorchsegError, OSError) as error:
                outcome = error
        outcome = self.fabric.broadcast(outcome)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    @contextmanager
    def holding(self, resource: Callable[[], Any]) -> Iterator[Any]:
        """Enter a context, such as a lock, in the first process on behalf of everyone."""
        with ExitStack() as stack:
            yield self.once(lambda: stack.enter_context(resource()))

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        return items[self.fabric.global_rank :: self.size]

    def wait(self) -> None:
        self.fabric.barrier()
