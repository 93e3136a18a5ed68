"""A round's boundary network, which learns the last tokens' cuts and weighs the lattice's nodes."""

from dataclasses import replace

import torch

from torchseg.segmentation import Segmentation
from torchseg.stages.boundaries import BoundaryTraining
from torchseg.stages.context import State
from torchseg.stages.rounds.task import BOUNDARIES, Task


def with_boundaries(task: Task, number: int, tokens: Segmentation | None) -> tuple[Task, State | None]:
    """The task with the network's log odds added to its lattice, and the network's state; None if there is none."""
    training, context, name = task.settings.boundaries, task.context, f"round {number}"
    if training is None or tokens is None:
        return task, None

    def train(training: BoundaryTraining = training) -> State:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(context.seed_of(BOUNDARIES, number))
            network = training.network()
            for batch, loss in enumerate(training.train(network, task.speech, task.speech.spans(tokens)), 1):
                context.report_loss(f"{name} boundaries", batch, loss)
        context.save(name, "boundaries", 0, saved := {"state": network.state_dict()})
        return saved

    with context.timed("boundaries"):
        state = context.processes.once(lambda: context.load(name, "boundaries") or train())["state"]
        return replace(task, lattice=training.weighed(task.lattice, task.speech, state)), state
