"""Frame features learned from the corpus itself."""

from torchseg.stages.frames.learning import LearnedFrames

__all__ = ["LearnedFrames"]
