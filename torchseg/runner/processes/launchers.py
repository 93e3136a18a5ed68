"""A process's place among those that torchrun or SLURM's srun has started."""

import os
from dataclasses import dataclass

from lightning.fabric.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment

from torchseg.errors import require
from torchseg.runner.settings.recipe import Hardware


@dataclass
class Launched(LightningEnvironment):
    """The ranks and the address that a launcher gave this process.

    Fabric is told that each process is a machine with one device, so real machines may run different numbers of them.
    """

    launcher: str
    size: int
    rank: int
    rank_on_machine: int
    address: str
    port: int

    creates_processes_externally = True

    def __post_init__(self) -> None:
        super().__init__()

    @property
    def main_address(self) -> str:
        return self.address

    @property
    def main_port(self) -> int:
        return self.port

    def node_rank(self) -> int:
        return self.rank

    def local_rank(self) -> int:
        return 0


def launched(hardware: Hardware) -> Launched | None:
    """Return this process's ranks if torchrun or srun started the run's processes, and otherwise None."""
    found = _by_torchrun() or (None if hardware.devices == hardware.nodes == 1 else _by_srun())
    if found:
        asked = (hardware.devices or 1) * hardware.nodes
        message = f"hardware asks for {asked} processes, but {found.launcher} started {found.size}"
        require(asked <= found.size, f"{message}; leave out --hardware.devices and --hardware.nodes")
    return found


def _by_torchrun() -> Launched | None:
    if not TorchElasticEnvironment.detect():
        return None
    own = TorchElasticEnvironment()
    return Launched("torchrun", own.world_size(), own.global_rank(), own.local_rank(), own.main_address, own.main_port)


def _by_srun() -> Launched | None:
    """Detect a task of srun by its step's variables.

    The job's variables are not enough: a batch script or an interactive shell has them too, but runs alone.
    """
    if "SLURM_STEP_ID" not in os.environ and "SLURM_STEP_NUM_TASKS" not in os.environ:
        return None
    size = int(os.environ.get("SLURM_STEP_NUM_TASKS") or os.environ.get("SLURM_NTASKS", "1"))
    if size == 1 or ("SLURM_PTY_PORT" in os.environ and os.isatty(0)):
        return None
    machines = os.environ.get("SLURM_STEP_NODELIST") or os.environ.get("SLURM_NODELIST", "127.0.0.1")
    address = os.environ.get("MASTER_ADDR") or SLURMEnvironment.resolve_root_node_address(machines)
    # The port depends on the job and the step, since several of either may share a machine.
    job, step = (int(os.environ.get(name, 0)) for name in ("SLURM_JOB_ID", "SLURM_STEP_ID"))
    ranks = int(os.environ["SLURM_PROCID"]), int(os.environ["SLURM_LOCALID"])
    return Launched(
        "srun", size, *ranks, address, int(os.environ.get("MASTER_PORT", 15_000 + (101 * job + step) % 15_000))
    )
