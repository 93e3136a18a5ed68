"""Waveform to frames, speech detection and normalisation."""

from torchseg.features.base import Features
from torchseg.features.detection import SpeechDetector
from torchseg.features.external import Precomputed, SelfSupervised
from torchseg.features.fdlp import FDLP
from torchseg.features.mfcc import MFCC
from torchseg.features.normalisation import Normalisation
from torchseg.features.pretrained import Pretrained
from torchseg.features.speech import Speech
from torchseg.features.voice import VoiceDetector

__all__ = [
    "FDLP",
    "MFCC",
    "Features",
    "Normalisation",
    "Precomputed",
    "Pretrained",
    "SelfSupervised",
    "Speech",
    "SpeechDetector",
    "VoiceDetector",
]
