"""The probability of speech, by the network whose weights ship in the silero-vad package."""

import math
from functools import cache
from importlib.metadata import distribution

import numpy as np
import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from torchseg.corpus.utterance import resampled
from torchseg.features.base import Features

_RATE, _CHUNK, _CONTEXT = 16_000, 512, 64  # samples, as the network was trained
_LEAD = 16  # chunks of silence that give the network its first state
_MEMORY = 32  # chunks after which it starts again from that state


class SpeechProbability(Features):
    """The network takes a sound that fills all its memory for background, even a voice on the telephone.

    So it starts afresh every second, as if after half a second of silence.
    """

    def __init__(self, frame_rate: float) -> None:
        super().__init__()
        self.frame_rate = frame_rate

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        chunks = encode(resampled(waveform, sample_rate, _RATE))
        seconds = functional.pad(chunks, (0, 0, 0, -len(chunks) % _MEMORY)).unflatten(0, (-1, _MEMORY))
        chances = classify(seconds, [state.repeat(1, len(seconds), 1) for state in _after_silence()]).flatten()
        times = (np.arange(math.ceil(len(waveform) / sample_rate * self.frame_rate)) + 0.5) / self.frame_rate
        return chances[(times * _RATE / _CHUNK).astype(np.int64).clip(max=len(chunks) - 1), None]


@torch.no_grad()
def encode(waveform: Tensor) -> Tensor:
    """(sample,) -> (chunk, feature). All chunks pass a layer at once, where the package takes one at a time."""
    chunks = functional.pad(waveform, (_CONTEXT, -len(waveform) % _CHUNK)).unfold(0, _CONTEXT + _CHUNK, _CHUNK)
    windows = functional.pad(chunks, (0, _CONTEXT), "reflect").unfold(1, 256, 128)
    spectra = torch.fft.rfft(windows * torch.hann_window(256))
    hidden = (spectra.real.square() + spectra.imag.square()).sqrt_().flatten(1)
    for matrix, bias in _layers():
        hidden = torch.addmm(bias, hidden, matrix).relu_()
    return hidden


@torch.no_grad()
def classify(chunks: Tensor, state: list[Tensor] | None = None) -> Tensor:
    """(sequence, chunk, feature) -> (sequence, chunk)."""
    weights, memory = _network()
    hidden = memory(chunks, state)[0].relu()
    return (hidden @ weights["final_conv.weight"].flatten() + weights["final_conv.bias"]).sigmoid()


@cache
@torch.no_grad()
def _after_silence() -> tuple[Tensor, Tensor]:
    return _network()[1](encode(torch.zeros(_LEAD * _CHUNK))[None])[1]


@cache
def _layers() -> list[tuple[Tensor, Tensor]]:
    """The convolutions as matrices over (step, channel), which is far faster for a chunk's four steps."""
    weights, layers, steps = _network()[0], [], 4
    for name, stride in {"conv1": 1, "conv2": 2, "conv3": 2, "conv4": 1}.items():
        kernels = weights[f"{name}.weight"]
        impulses = torch.eye(steps * kernels.shape[1]).unflatten(1, (steps, -1)).mT
        responses = functional.conv1d(impulses, kernels, None, stride, 1).mT
        steps = responses.shape[1]
        layers.append((responses.flatten(1), weights[f"{name}.bias"].repeat(steps)))
    return layers


@cache
def _network() -> tuple[dict[str, Tensor], nn.LSTM]:
    """Importing the package would limit torch to one thread, so only its weights are read."""
    weights = load_file(str(distribution("silero-vad").locate_file("silero_vad/data/silero_vad_16k.safetensors")))
    memory = nn.LSTM(128, 128, batch_first=True, device="meta")
    own = {name: weights[f"lstm_cell.{name.removesuffix('_l0')}"] for name in memory.state_dict()}
    memory.load_state_dict(own, assign=True)
    return weights, memory.eval()
