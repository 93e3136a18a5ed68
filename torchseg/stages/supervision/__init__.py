"""Learning from the words that the user knows."""

from torchseg.stages.supervision.learning import Supervision

__all__ = ["Supervision"]
