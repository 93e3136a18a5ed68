"""Stages that gather evidence of where words begin and end, for the sampler."""

from torchseg.stages.boundaries.edges import StretchEdges
from torchseg.stages.boundaries.learning import BoundaryLearning
from torchseg.stages.boundaries.network import BoundaryTraining
from torchseg.stages.boundaries.predictability import Predictability
from torchseg.stages.boundaries.syllables import Syllables

__all__ = ["BoundaryLearning", "BoundaryTraining", "Predictability", "StretchEdges", "Syllables"]
