"""Observers of a run, and what they are shown."""

from dataclasses import dataclass, field

import numpy as np

from torchseg.segmentation import Segmentation


@dataclass(frozen=True)
class Step:
    """One chain after one sweep of the sampler, or the refinement after one cycle."""

    stage: str  # "round 1", "round 2", ..., "refinement"
    chain: int
    number: int  # counted through all stages
    segmentation: Segmentation
    statistics: dict[str, float]  # measured without alignments


@dataclass
class Stage:
    """The end of a round, or of the refinement."""

    name: str
    last_step: int
    segmentations: list[Segmentation]  # of each chain
    histories: list[list[dict[str, float]]]  # each chain's statistics at each step
    collapsed: bool = False  # into garbage clusters; nothing is built on such a round
    seconds: dict[str, float] = field(default_factory=dict)  # by task, in this process

    @property
    def best_chain(self) -> int:
        """By the model's own score."""
        return int(np.argmax([history[-1]["log_probability"] for history in self.histories]))

    @property
    def segmentation(self) -> Segmentation:
        return self.segmentations[self.best_chain]


class Callback:
    """Override what you need. Hooks run on the main thread: `on_step` in the chain's process, others in the first."""

    def on_training_step(self, stage: str, step: int, loss: float) -> None:
        """The embedder has been trained on one batch."""

    def on_step(self, step: Step) -> None:
        """A chain has made a sweep."""

    def on_stage_end(self, stage: Stage) -> None:
        """All chains of a stage are done. A resumed run also reports the stages that it finds finished."""

    def on_end(self) -> None:
        """The run has finished or failed."""


def statistics(segmentation: Segmentation, log_probability: float, before: Segmentation | None) -> dict[str, float]:
    """What can be said of a segmentation without alignments."""
    sizes = np.sort(np.unique(segmentation.cluster, return_counts=True)[1])[::-1]
    now, then = (set(zip(s.utterance, s.start.tolist(), strict=True)) for s in (segmentation, before or segmentation))
    return {
        "log_probability": log_probability,
        "tokens": len(segmentation),
        "clusters": len(sizes),
        "clusters_covering_90": int(np.searchsorted(sizes.cumsum(), 0.9 * len(segmentation) - 1e-9)) + 1,
        "boundaries_changed": len(now ^ then) / (len(now) + len(then)),
    }
