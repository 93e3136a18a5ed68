"""Several processes that share a run."""

from torchseg.runner.processes.starting import processes_of

__all__ = ["processes_of"]
