"""Frame features learned from the corpus itself."""

from torchseg.frames.learning import LearnedFrames

__all__ = ["LearnedFrames"]
