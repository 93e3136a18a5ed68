"""Frequency-domain linear prediction (Athineos and Ellis, 2003), the paper's features."""

import math
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchseg.corpus.utterance import torchaudio
from torchseg.errors import require, require_positive
from torchseg.features.base import Features
from torchseg.features.mfcc import cepstra

_CORE, _CONTEXT = 1.0, 0.125  # seconds modelled at once, and beside them, since the model is poor at its edges
_ENVELOPE_RATE = 400  # samples per second; four to a frame


class FDLP(Features):
    """Cepstra of sub-band envelopes.

    Linear prediction on a waveform models its power spectrum. On a band of the waveform's DCT, by duality, it
    models that band's squared Hilbert envelope over time.

    Args:
        coefficients: how many cepstra to keep, the zeroth included.
        bands: mel-spaced sub-bands.
        poles_per_second: the model's order; more follow faster changes.
        dynamic_range: as for `MFCC`.
    """

    cepstral = True

    def __init__(
        self, coefficients: int = 15, bands: int = 24, poles_per_second: float = 60.0, dynamic_range: float = 60.0
    ) -> None:
        super().__init__()
        require_positive(coefficients=coefficients, dynamic_range=dynamic_range)
        require(coefficients <= bands, f"coefficients ({coefficients}) cannot exceed bands ({bands})")
        require(1 <= poles_per_second <= 200, f"poles_per_second must be 1 to 200, not {poles_per_second}")
        self.coefficients, self.bands = coefficients, bands
        self.poles_per_second, self.dynamic_range = poles_per_second, dynamic_range

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        envelopes = self.envelopes(torchaudio().functional.preemphasis(waveform, 0.97), sample_rate)
        hop = round(_ENVELOPE_RATE / self.frame_rate)
        window = torch.hamming_window(hop + 6, periodic=False, device=envelopes.device)  # 25 ms
        return cepstra(
            (pad(envelopes, (3, 3)).unfold(1, hop + 6, hop) @ window).T, self.coefficients, self.dynamic_range
        )

    def envelopes(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """(band, time): half the squared Hilbert envelope, that is the power, at 400 samples a second."""
        core, context = round(_CORE * sample_rate), round(_CONTEXT * sample_rate)
        size, frames = core + 2 * context, max(1, int(len(waveform) * self.frame_rate / sample_rate + 1e-6))
        pieces = pad(waveform, (context, context + -len(waveform) % core)).unfold(0, size, core)
        spectra, order = _dct(pieces.double()), round(self.poles_per_second * size / sample_rate)
        bands = (
            spectra[:, first : first + len(shape)] * shape.to(spectra)
            for first, shape in _bands(size, self.bands, sample_rate)
        )
        correlations = [_autocorrelation(band, order) for band in bands]
        points, skip = round(size / sample_rate * _ENVELOPE_RATE), round(_CONTEXT * _ENVELOPE_RATE)
        power = _all_pole_power(torch.stack(correlations) / size, points)[..., skip:-skip]
        return power.flatten(1)[:, : round(frames * _ENVELOPE_RATE / self.frame_rate)].float()


@lru_cache
def _bands(size: int, count: int, sample_rate: int) -> list[tuple[int, Tensor]]:
    """Each band's first coefficient and its window, whose square is a mel filter."""
    filters = torchaudio().functional.melscale_fbanks(size, 64.0, min(8000, 0.475 * sample_rate), count, sample_rate)
    return [(int(shape.nonzero()[0]), shape[shape > 0].sqrt()) for shape in filters.T]


def _dct(signals: Tensor) -> Tensor:
    """Orthonormal DCT-II, but for the scale of the zeroth coefficient, which no band uses."""
    size = signals.shape[-1]
    turn = torch.exp(-0.5j * math.pi * torch.arange(size, device=signals.device) / size)
    return (torch.fft.rfft(signals, 2 * size)[..., :size] * turn).real * math.sqrt(2 / size)


def _autocorrelation(sequences: Tensor, order: int) -> Tensor:
    size = 1 << (sequences.shape[-1] + order).bit_length()
    return torch.fft.irfft(torch.fft.rfft(sequences, size).abs().square(), size)[..., : order + 1]


def _all_pole_power(correlation: Tensor, points: int) -> Tensor:
    """The Levinson-Durbin model of (..., lag) autocorrelations, at the middles of equal parts of 0 to pi."""
    error, taps = correlation[..., :1] * (1 + 1e-9) + 1e-30, torch.ones_like(correlation[..., :1])
    for order in range(1, correlation.shape[-1]):
        reflection = -(taps.flip(-1) * correlation[..., 1 : order + 1]).sum(-1, keepdim=True) / error
        taps = pad(taps, (0, 1))
        taps, error = taps + reflection * taps.flip(-1), error * (1 - reflection**2)
    return error / torch.fft.rfft(taps, 4 * points)[..., 1::2].abs().square()
