"""Starting or joining the processes that share a run, on Lightning Fabric, and choosing each one's device."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

import torch

from torchseg.errors import TorchsegError, one_line, require
from torchseg.runner.processes.group import Team
from torchseg.runner.processes.watchdog import anchor, tied_to
from torchseg.runner.settings.recipe import Hardware
from torchseg.stages.context import Processes

_JOINING = timedelta(minutes=10)


@contextmanager
def processes_of(hardware: Hardware) -> Iterator[Processes]:
    """The run folder and the cache must be shared by all."""
    # Lightning is slow to import, and not needed for --help.
    from lightning.fabric import Fabric
    from lightning.fabric.plugins.environments import LightningEnvironment
    from lightning.fabric.strategies import DDPStrategy

    from torchseg.runner.processes.launchers import launched

    logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
    try:
        device = Fabric(accelerator=hardware.accelerator, devices=1, plugins=LightningEnvironment()).device
    except (ValueError, RuntimeError) as error:
        raise TorchsegError(f"hardware: {error}") from error
    place = launched(hardware)
    devices, nodes = (1, place.size) if place else (hardware.devices or 1, hardware.nodes)
    if devices * nodes == 1:
        yield Processes(device)
        return

    # Only Python objects pass between them, so they meet on the CPU, where a lost peer is noticed.
    strategy = DDPStrategy(timeout=_JOINING)
    known = place or (LightningEnvironment() if "SLURM_JOB_ID" in os.environ else None)
    fabric = Fabric(accelerator="cpu", strategy=strategy, devices=devices, num_nodes=nodes, plugins=known)
    cluster = strategy.cluster_environment
    assert cluster
    can_meet = nodes == 1 or type(cluster) is not LightningEnvironment or "MASTER_PORT" in os.environ
    require(can_meet, f"hardware.nodes is {nodes}, so start the run with srun or torchrun")
    try:
        fabric.launch()
    except (ValueError, RuntimeError) as error:
        advice = "to run alone, add --hardware.devices 1"
        raise TorchsegError(f"{devices * nodes} processes could not meet ({one_line(error)}); {advice}") from error
    team = Team(_own(device, place.rank_on_machine if place else fabric.local_rank), fabric.global_rank)
    if not team.leads:
        logging.getLogger("torchseg").setLevel(logging.ERROR)
    with ExitStack() as stack:
        port = team.once(lambda: stack.enter_context(anchor(cluster.main_address, team.size)).getsockname()[1])
        if not team.leads:
            stack.enter_context(tied_to(cluster.main_address, port))
        team.wait()
        yield team


def _own(device: torch.device, rank_on_machine: int) -> torch.device:
    """SLURM may show each task only its own GPU."""
    if device.type == "cuda":
        torch.cuda.set_device(device := torch.device("cuda", rank_on_machine % torch.cuda.device_count()))
    return device
