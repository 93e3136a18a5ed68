"""Which spans may be words."""

from torchseg.lattice.candidates import Candidates, Grid
from torchseg.lattice.landmarks import Landmarks
from torchseg.lattice.lattice import Lattice

__all__ = ["Candidates", "Grid", "Landmarks", "Lattice"]
