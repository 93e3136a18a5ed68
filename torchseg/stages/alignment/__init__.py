"""Word times for transcribed sentences."""

from torchseg.stages.alignment.aligner import Aligner

__all__ = ["Aligner"]
