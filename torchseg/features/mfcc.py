"""Mel-frequency cepstral coefficients."""

from functools import lru_cache

import torch
from torch import Tensor

from torchseg.corpus.utterance import torchaudio
from torchseg.errors import require, require_positive, require_share
from torchseg.features.base import Features, windows


class MFCC(Features):
    """MFCCs from torchaudio's mel filters and DCT.

    Args:
        coefficients: how many to keep, the zeroth included.
        bands: mel bands.
        frame_rate: frames per second.
        window: seconds.
        max_frequency: upper edge of the bands in Hz, where the sample rate allows it.
        dynamic_range: decibels below the louder frames' mean band power at which the spectrum is floored.
            A small range hides the differences between quiet backgrounds.
        pre_emphasis: the share of each sample that is subtracted from the next, to raise high frequencies.
    """

    cepstral = True

    def __init__(
        self,
        coefficients: int = 13,
        bands: int = 24,
        frame_rate: float = 100.0,
        window: float = 0.025,
        max_frequency: float = 8000.0,
        dynamic_range: float = 60.0,
        *,
        pre_emphasis: float = 0.97,
    ) -> None:
        super().__init__()
        require_positive(coefficients=coefficients, frame_rate=frame_rate, window=window)
        require_positive(max_frequency=max_frequency, dynamic_range=dynamic_range)
        require_share(pre_emphasis=pre_emphasis)
        require(coefficients <= bands, f"coefficients ({coefficients}) cannot exceed bands ({bands})")
        self.coefficients, self.bands, self.frame_rate = coefficients, bands, frame_rate
        self.window, self.max_frequency, self.dynamic_range = window, max_frequency, dynamic_range
        self.pre_emphasis = pre_emphasis

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        emphasised = torchaudio().functional.preemphasis(waveform, self.pre_emphasis)
        frames = windows(emphasised, sample_rate, self.frame_rate, self.window)
        size = 1 << (frames.shape[1] - 1).bit_length()
        spectrum = torch.fft.rfft(frames * torch.hamming_window(frames.shape[1], device=frames.device), size)
        filters = _mel_filters(size, self.bands, sample_rate, self.max_frequency).to(frames.device)
        power = spectrum.real.square() + spectrum.imag.square()
        return cepstra(power @ filters, self.coefficients, self.dynamic_range)


def cepstra(power: Tensor, coefficients: int, dynamic_range: float) -> Tensor:
    """The DCT of floored log (frame, band) powers."""
    floor = power.mean(1).quantile(0.9) * 10 ** (-dynamic_range / 10) + 1e-14
    dct = torchaudio().functional.create_dct(coefficients, power.shape[1], "ortho")
    return (power + floor).log() @ dct.to(power)


@lru_cache
def _mel_filters(size: int, bands: int, sample_rate: int, max_frequency: float) -> Tensor:
    top = min(max_frequency, 0.475 * sample_rate)  # below the roll-off of resampling filters
    return torchaudio().functional.melscale_fbanks(size // 2 + 1, 64.0, top, bands, sample_rate)
