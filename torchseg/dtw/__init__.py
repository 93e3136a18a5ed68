"""Dynamic time warping costs between spans of frames and reference sequences."""

from torchseg.dtw.costs import dtw, pairwise_dtw
from torchseg.dtw.problem import Projection, References

__all__ = ["Projection", "References", "dtw", "pairwise_dtw"]
