"""Reading audio files."""

from torchseg.corpus.audio.reading import PLAIN_SUFFIXES, SUFFIXES, Source, is_audio, probe, read, steady_channels
from torchseg.errors import AudioError

__all__ = ["PLAIN_SUFFIXES", "SUFFIXES", "AudioError", "Source", "is_audio", "probe", "read", "steady_channels"]
