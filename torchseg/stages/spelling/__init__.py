"""Spelling every token, with a network that learns the letters of the examples."""

from torchseg.stages.spelling.learning import Spelling

__all__ = ["Spelling"]
