"""Whole-word HMMs as a stage after the sampler."""

from torchseg.hmm.frequent import FrequentWords
from torchseg.hmm.refinement import HMMRefinement

__all__ = ["FrequentWords", "HMMRefinement"]
