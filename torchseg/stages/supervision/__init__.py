"""Learning from the words that the user knows."""

from torchseg.stages.supervision.learning import Supervision
from torchseg.stages.supervision.naming import Naming

__all__ = ["Naming", "Supervision"]
