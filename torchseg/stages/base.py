"""The protocol of a stage."""

from collections.abc import Callable
from dataclasses import dataclass, field

from torch import Tensor

from torchseg._support.fitted import Fitted
from torchseg.features import Speech
from torchseg.posterior import Posterior
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.context import Context
from torchseg.stages.reporting import CostEstimate
from torchseg.stages.spelled import Spellings

Embed = Callable[[Tensor, Spans], Tensor]  # (frame, feature) frames and spans of them -> (span, dim) unit vectors


@dataclass(frozen=True)
class Analysis:
    """What one stage hands to the next."""

    speech: Speech
    segmentation: Segmentation = field(default_factory=lambda: Segmentation.of([]))
    embed: Embed | None = None  # the rounds' embedder, if the later stages are to share it
    spellings: Spellings | None = None  # of the tokens, in a run that has learned to spell
    posterior: Posterior | None = None  # of the training speech, once it has been sampled


class Stage(Fitted):
    """One step of the method. Its `state_dict` holds all that it learned, and `restore` takes that back."""

    def replaces(self, previous: "Stage") -> bool:
        """Whether `transform` has no use for the stage before it, which new speech can then skip."""
        return False

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate | None:
        """The cost of `learn`, from the hours of speech and the kind of the run's first features; None if unknown."""
        return None

    def outlook(self, hours: float, cepstral: bool) -> CostEstimate | None:
        """The released name of `estimate_cost`. The runner calls this one, so that either may be overridden."""
        return self.estimate_cost(hours, cepstral)

    def learn(self, given: Analysis, context: Context) -> Analysis:
        """Learn from the training speech, reporting to the context. A resumed run calls this again."""
        raise NotImplementedError

    def transform(self, given: Analysis) -> Analysis:
        """Apply what was learned to new speech."""
        raise NotImplementedError
