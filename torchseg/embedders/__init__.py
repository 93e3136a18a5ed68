"""Span to vector."""

from torchseg.embedders.base import Embedder
from torchseg.embedders.downsample import Downsample
from torchseg.embedders.eigenmap import Eigenmap
from torchseg.embedders.neural import ConvEncoder
from torchseg.embedders.training import ContrastiveTraining

__all__ = ["ContrastiveTraining", "ConvEncoder", "Downsample", "Eigenmap", "Embedder"]
