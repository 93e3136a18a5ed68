"""The interface of observers."""

from torchseg.stages.reporting import StageResult, Step


class Callback:
    """Watches a run. Override the hooks that you need.

    Hooks run on the main thread. `on_step` runs in the process that has the chain, and the others in the first process.
    """

    def on_training_step(self, stage: str, step: int, loss: float) -> None:
        """The embedder has been trained on one batch."""

    def on_scalar(self, stage: str, name: str, step: int, value: float) -> None:
        """A part has called `log_scalar`."""

    def on_step(self, step: Step) -> None:
        """A chain has made a sweep, or a refinement a cycle."""

    def on_stage_end(self, stage: StageResult) -> None:
        """All chains of a stage are done. A resumed run also reports the stages that it finds finished."""

    def on_end(self) -> None:
        """The run has finished or failed."""
