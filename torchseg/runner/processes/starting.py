"""Starting or joining the processes that share a run, on Lightning Fabric, and choosing each one's device."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

import torch

from torchseg.errors import TorchsegError, one_line, require
from torchseg.runner.processes.group import DistributedProcesses
from torchseg.runner.processes.watchdog import listener, watchdog
from torchseg.runner.settings.recipe import Hardware
from torchseg.stages.context import Processes

_CONNECT_TIMEOUT = timedelta(minutes=10)
_LAUNCHERS = "SLURM_", "TORCHELASTIC_"  # how their variables' names begin


def has_gpu() -> bool:
    return torch.cuda.is_available() or torch.backends.mps.is_available()


def chosen_device(accelerator: str) -> torch.device:
    if accelerator == "cpu" or (accelerator == "auto" and not has_gpu()):
        return torch.device("cpu")  # which spares the seconds that Lightning takes to import
    from lightning.fabric import Fabric
    from lightning.fabric.plugins.environments import LightningEnvironment

    logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
    try:
        return Fabric(accelerator=accelerator, devices=1, plugins=LightningEnvironment()).device
    except (ValueError, RuntimeError) as error:
        raise TorchsegError(f"hardware: {error}") from error


@contextmanager
def processes_of(hardware: Hardware) -> Iterator[Processes]:
    """Start or join the run's processes. All of them must see the same run folder and cache."""
    device, may_be_launched = chosen_device(hardware.accelerator), any(own.startswith(_LAUNCHERS) for own in os.environ)
    if not may_be_launched and (hardware.devices or 1) * hardware.nodes == 1:
        yield Processes(device)
        return

    from lightning.fabric import Fabric
    from lightning.fabric.plugins.environments import LightningEnvironment
    from lightning.fabric.strategies import DDPStrategy

    from torchseg.runner.processes.launchers import launched

    logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
    place = launched(hardware)
    devices, nodes = (1, place.size) if place else (hardware.devices or 1, hardware.nodes)
    if devices * nodes == 1:
        yield Processes(device)
        return

    # Only Python objects pass between the processes, so they use the CPU back end, which notices a lost peer.
    strategy = DDPStrategy(timeout=_CONNECT_TIMEOUT)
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
    device = _own(device, place.rank_on_machine if place else fabric.local_rank)
    processes = DistributedProcesses(device, fabric.global_rank)
    if not processes.leads:
        logging.getLogger("torchseg").setLevel(logging.ERROR)
    with ExitStack() as stack:
        address = cluster.main_address
        port = processes.once(lambda: stack.enter_context(listener(address, processes.size)).getsockname()[1])
        if not processes.leads:
            stack.enter_context(watchdog(address, port))
        processes.wait()
        yield processes


def _own(device: torch.device, rank_on_machine: int) -> torch.device:
    """Choose this process's GPU. The rank wraps around, since SLURM may show each task only its own GPU."""
    if device.type == "cuda":
        torch.cuda.set_device(device := torch.device("cuda", rank_on_machine % torch.cuda.device_count()))
    return device
