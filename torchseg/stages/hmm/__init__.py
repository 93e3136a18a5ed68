"""Whole-word HMMs as a stage after the sampler."""

from torchseg.stages.hmm.frequent import FrequentWords
from torchseg.stages.hmm.refinement import HMMRefinement

__all__ = ["FrequentWords", "HMMRefinement"]
