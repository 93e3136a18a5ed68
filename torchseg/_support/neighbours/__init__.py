"""Nearest neighbours by cosine, exactly among few vectors and by an inverted file among many."""

from torchseg._support.neighbours.index import NeighbourIndex
from torchseg._support.neighbours.lists import NOWHERE, Neighbours

__all__ = ["NOWHERE", "NeighbourIndex", "Neighbours"]
