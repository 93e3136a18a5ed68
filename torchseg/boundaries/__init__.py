"""Stages that gather evidence of where words begin and end, for the sampler."""

from torchseg.boundaries.learning import BoundaryLearning
from torchseg.boundaries.predictability import Predictability
from torchseg.boundaries.syllables import Syllables

__all__ = ["BoundaryLearning", "Predictability", "Syllables"]
