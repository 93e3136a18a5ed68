"""Whole-word HMMs as a stage after the sampler."""

from torchseg.hmm.refinement import HMMRefinement

__all__ = ["HMMRefinement"]
