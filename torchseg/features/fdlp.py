"""Frequency-domain linear prediction (Athineos and Ellis, 2003), the paper's features."""

from functools import lru_cache, partial

import numpy as np
import scipy.fft
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchseg._support.compiled import Array, kernel
from torchseg.corpus.utterance import torchaudio
from torchseg.errors import require, require_positive, require_share
from torchseg.features.base import Features
from torchseg.features.mfcc import cepstra

_CORE = 1.0  # seconds of envelope that are kept from each all-pole model
_CONTEXT = 0.125  # further seconds that it covers on either side, since it is poor at its edges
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
        pre_emphasis: as for `MFCC`.
    """

    cepstral = True

    def __init__(
        self,
        coefficients: int = 15,
        bands: int = 24,
        poles_per_second: float = 60.0,
        dynamic_range: float = 60.0,
        *,
        pre_emphasis: float = 0.97,
    ) -> None:
        super().__init__()
        require_positive(coefficients=coefficients, dynamic_range=dynamic_range)
        require_share(pre_emphasis=pre_emphasis)
        require(coefficients <= bands, f"coefficients ({coefficients}) cannot exceed bands ({bands})")
        require(1 <= poles_per_second <= 200, f"poles_per_second must be 1 to 200, not {poles_per_second}")
        self.coefficients, self.bands, self.pre_emphasis = coefficients, bands, pre_emphasis
        self.poles_per_second, self.dynamic_range = poles_per_second, dynamic_range

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        envelopes = self.envelopes(torchaudio().functional.preemphasis(waveform, self.pre_emphasis), sample_rate)
        hop = round(_ENVELOPE_RATE / self.frame_rate)
        window = torch.hamming_window(hop + 6, periodic=False, device=envelopes.device)  # 25 ms
        power = pad(envelopes, (3, 3)).unfold(1, hop + 6, hop) @ window
        return cepstra(power.T, self.coefficients, self.dynamic_range)

    def envelopes(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """(band, time): half the squared Hilbert envelope, that is the power, at 400 samples a second."""
        core, context = round(_CORE * sample_rate), round(_CONTEXT * sample_rate)
        size, frames = core + 2 * context, max(1, int(len(waveform) * self.frame_rate / sample_rate + 1e-6))
        pieces = pad(waveform, (context, context + -len(waveform) % core)).unfold(0, size, core)
        spectra = scipy.fft.dct(pieces.detach().cpu().double().numpy(), norm="ortho")
        order = round(self.poles_per_second * size / sample_rate)
        bands = _bands(size, self.bands, sample_rate)
        taps, error = _predictors(_autocorrelations(spectra, *bands, order) / size)
        points, skip = round(size / sample_rate * _ENVELOPE_RATE), round(_CONTEXT * _ENVELOPE_RATE)
        response = scipy.fft.rfft(taps, 4 * points)[..., 1::2][..., skip:-skip]  # at the middles of equal parts
        power = torch.from_numpy(error / (response.real**2 + response.imag**2)).flatten(1)
        return power[:, : round(frames * _ENVELOPE_RATE / self.frame_rate)].float().to(waveform.device)


@lru_cache
def _bands(size: int, count: int, sample_rate: int) -> tuple[Array, Array, Array]:
    """The (band, coefficient) windows, whose squares are mel filters, and where each begins and ends."""
    filters = torchaudio().functional.melscale_fbanks(size, 64.0, min(8000, 0.475 * sample_rate), count, sample_rate)
    windows = filters.T.sqrt().double().contiguous().numpy()
    first = (windows > 0).argmax(1)
    return windows, first, first + (windows > 0).sum(1)


@partial(kernel, fastmath={"reassoc", "contract"})
def _autocorrelations(spectra: Array, windows: Array, first: Array, stop: Array, order: int) -> Array:
    """(band, piece, lag). For so few lags, direct sums are faster than Fourier transforms."""
    result = np.empty((len(windows), len(spectra), order + 1))
    for band, piece in np.ndindex(result.shape[:2]):
        values = spectra[piece, first[band] : stop[band]] * windows[band, first[band] : stop[band]]
        for lag in range(order + 1):
            later, total = values[lag:], 0.0
            for index in range(len(later)):
                total += values[index] * later[index]
            result[band, piece, lag] = total
    return result


@kernel
def _predictors(correlations: Array) -> tuple[Array, Array]:
    """Levinson-Durbin: the (band, piece, lag) taps of the inverse filters, and their (band, piece, 1) errors."""
    filters, errors = np.zeros_like(correlations), correlations[..., :1] * (1 + 1e-9) + 1e-30
    for band, piece in np.ndindex(correlations.shape[:2]):
        correlation, taps, error = correlations[band, piece], filters[band, piece], errors[band, piece]
        taps[0] = 1
        for order in range(1, len(taps)):
            reflection = 0.0
            for lag in range(order):
                reflection -= taps[lag] * correlation[order - lag]
            reflection /= error[0]
            for lag in range(order // 2 + 1):
                early, late = taps[lag], taps[order - lag]
                taps[lag], taps[order - lag] = early + reflection * late, late + reflection * early
            error[0] *= 1 - reflection**2
    return filters, errors
