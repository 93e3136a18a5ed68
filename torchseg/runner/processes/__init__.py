"""Several processes that share a run."""

from torchseg.runner.processes.starting import chosen_device, processes_of

__all__ = ["chosen_device", "processes_of"]
