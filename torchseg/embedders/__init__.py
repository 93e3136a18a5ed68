"""Span to vector."""

from torchseg.embedders.base import Embedder
from torchseg.embedders.downsample import Downsample
from torchseg.embedders.eigenmap import Eigenmap
from torchseg.embedders.linear import LinearEncoder
from torchseg.embedders.neighbour_training import NeighbourTraining
from torchseg.embedders.neural import ConvEncoder
from torchseg.embedders.training import ContrastiveTraining

__all__ = [
    "ContrastiveTraining",
    "ConvEncoder",
    "Downsample",
    "Eigenmap",
    "Embedder",
    "LinearEncoder",
    "NeighbourTraining",
]
