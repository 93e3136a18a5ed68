"""Learning from the words that the user knows."""

from torchseg.teaching.teaching import Teaching

__all__ = ["Teaching"]
