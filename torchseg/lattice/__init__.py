"""Which spans may be words."""

from torchseg.lattice.candidates import Candidates, Grid
from torchseg.lattice.evidence import Evidence
from torchseg.lattice.landmarks import Landmarks
from torchseg.lattice.lattice import Lattice

__all__ = ["Candidates", "Evidence", "Grid", "Landmarks", "Lattice"]
