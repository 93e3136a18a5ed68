"""Making speakers alike."""

import logging
from dataclasses import replace
from itertools import starmap

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from torchseg._support import scratch
from torchseg._support.fitted import Fitted
from torchseg._support.threads import lazy_thread_map, thread_map
from torchseg.errors import require, require_non_negative, require_positive
from torchseg.features.speaking_rate import SpeakingRateSettings, at_pace, measure_pace
from torchseg.features.speech import Speech
from torchseg.features.vtln import VTLNSettings, choose_warp, fit_reference_gmm, warp_matrices
from torchseg.spans import batches, grouped

log = logging.getLogger(__name__)


class Normalisation(Fitted):
    """Gives each speaker's speech frames zero mean and unit variance.

    Args:
        warp: first normalise the length of each speaker's vocal tract. Only cepstral features allow it.
        deltas: append the frames' deltas, with this standard deviation; 0 appends none.
        follow_pace: measure the corpus's speaking rate, and scale the frame rate and all durations to match.
        local_mean: seconds around each frame whose mean is taken off, to follow a changing channel; 0 takes none.
        delta_window: seconds on either side of a frame from which its deltas are computed.
        prior_seconds: the weight of the corpus's statistics in each speaker's, so that a lone word is not flattened.
        resolution: the frames are rounded to multiples of this, so that a run can store them in little space; 0
            leaves them as they are.
        vtln: how `warp` chooses each speaker's warp.
        speaking_rate: how `follow_pace` measures the rate.
    """

    mean: Tensor
    variance: Tensor
    reference_gmm: Tensor
    pace: Tensor
    delta_scale: Tensor

    def __init__(
        self,
        warp: bool = False,
        deltas: float = 0.0,
        follow_pace: bool = False,
        local_mean: float = 0.0,
        *,
        delta_window: float = 0.03,
        prior_seconds: float = 0.3,
        resolution: float = 0.0,
        vtln: VTLNSettings = VTLNSettings(),
        speaking_rate: SpeakingRateSettings = SpeakingRateSettings(),
    ) -> None:
        super().__init__("mean", "variance", "reference_gmm", "pace", "delta_scale")
        require_non_negative(deltas=deltas, local_mean=local_mean, resolution=resolution)
        require_positive(delta_window=delta_window, prior_seconds=prior_seconds)
        self.warp, self.deltas, self.follow_pace, self.local_mean = warp, deltas, follow_pace, local_mean
        self.delta_window, self.prior_seconds, self.resolution = delta_window, prior_seconds, resolution
        self.vtln, self.speaking_rate = vtln, speaking_rate

    def fit(self, speech: Speech) -> Speech:
        """Learn the corpus's statistics, by which later audio is normalised too, and normalise it."""
        rows = scratch.thinned(speech.stretches.rows(), speech.frames.shape[1])
        require(
            len(rows) > 1,
            "found no speech in any of the audio; for sounds other than a voice, add --detector SpeechDetector",
        )
        self.variance, self.mean = torch.var_mean(speech.frames[rows], dim=0, correction=0)
        if self.warp and not speech.cepstral:
            log.info("These features are not cepstra, so they are not warped")
        elif self.warp:
            speakers = [speech.frames[rows[own]] for own in grouped(speech.speaker_at(rows)).values()]
            self.reference_gmm = fit_reference_gmm(speakers, self.vtln)
        speech = self._standardise(speech)
        pace = measure_pace(speech, self.speaking_rate) if self.follow_pace else 1.0
        self.pace = torch.tensor(pace, dtype=torch.float64)
        speech = self._resample(speech)
        if self.deltas:
            rows = scratch.thinned(speech.stretches.rows(), speech.frames.shape[1])
            spread = deltas_of(speech, speech.frames, self.delta_window)[rows].std(0, correction=0)
            self.delta_scale = self.deltas / (spread + 1e-6)
        return self._round(self._append_deltas(speech))

    def forward(self, speech: Speech, own_statistics: bool = True) -> Speech:
        """A single word is too short for its own statistics, and is better served by the corpus's."""
        return self._round(self._append_deltas(self._resample(self._standardise(speech, own_statistics))))

    def _standardise(self, speech: Speech, own_statistics: bool = True) -> Speech:
        frames, size = scratch.zeros(*speech.frames.shape), speech.frames.shape[1]
        prior = self.prior_seconds * speech.frame_rate if own_statistics else 1e9
        stretches = grouped(speech.speaker_at(speech.stretches.start))
        for speaker, utterances in grouped(speech.speakers).items():
            own = speech.frames[scratch.thinned(speech.stretches[stretches.get(speaker, slice(0))].rows(), size)]
            matrix = None
            if len(self.reference_gmm) and len(own) > 3 * prior:
                matrices = warp_matrices(size, self.vtln.warps)
                own = own @ (matrix := matrices[choose_warp(own, matrices, self.reference_gmm)])
            mean = (own.sum(0) + prior * self.mean) / (len(own) + prior)
            mean[0] = own[:, 0].mean() if len(own) else mean[0]  # no prior, since gain differs between recordings
            variance = ((own - mean).square().sum(0) + prior * self.variance) / (len(own) + prior)
            rows = torch.from_numpy(speech.utterances[utterances].rows())
            for block in scratch.blocks(len(rows), size):
                raw = speech.frames.index_select(0, rows[block])
                scaled = (raw if matrix is None else raw @ matrix).sub_(mean).div_((variance + 1e-10).sqrt())
                frames.index_copy_(0, rows[block], scaled)
        if self.local_mean and own_statistics:
            _centre_locally(frames.numpy(), speech, 1 + 2 * round(self.local_mean * speech.frame_rate / 2), prior)
        return replace(speech, frames=frames)

    def _resample(self, speech: Speech) -> Speech:
        return speech if self.pace == 1 else at_pace(speech, float(self.pace))

    def _append_deltas(self, speech: Speech) -> Speech:
        if not self.deltas:
            return speech
        frames, deltas = speech.frames, deltas_of(speech, speech.frames, self.delta_window)
        parts = (torch.cat([frames[own], deltas[own] * self.delta_scale], 1) for own in scratch.blocks(*frames.shape))
        return replace(speech, frames=scratch.joined(parts))

    def _round(self, speech: Speech) -> Speech:
        """In place, to no more steps than 16 bits hold."""
        for block in scratch.blocks(*speech.frames.shape) if self.resolution else ():
            speech.frames[block].div_(self.resolution).round_().clamp_(-(2**15), 2**15 - 1).mul_(self.resolution)
        return speech


def deltas_of(speech: Speech, frames: Tensor, seconds: float) -> Tensor:
    """Regression slopes over this time on either side, which never reach into another utterance."""
    lags = range(1, max(1, round(seconds * speech.frame_rate * speech.pace)) + 1)

    def within(block: slice) -> Tensor:
        rows, total = np.arange(block.start, block.stop), torch.zeros_like(frames[block])
        bounds = speech.utterances[speech.utterance_at(rows)]
        for lag in lags:
            later, earlier = np.minimum(rows + lag, bounds.end - 1), np.maximum(rows - lag, bounds.start)
            after, before = (frames.index_select(0, torch.from_numpy(own)) for own in (later, earlier))
            total += after.sub_(before).mul_(lag)
        return total / (2 * sum(lag**2 for lag in lags))

    return scratch.joined(lazy_thread_map(within, scratch.blocks(*frames.shape)))


def _centre_locally(frames: np.ndarray, speech: Speech, window: int, prior: float) -> None:
    """Subtract, in place, the mean of the speech within a window of frames, shrunk by `prior` frames of zeros."""
    spoken = np.zeros((len(frames), 1), np.float32)
    spoken[speech.stretches.rows()] = 1

    def centre(start: int, end: int) -> None:
        own, weights = frames[start:end], spoken[start:end]
        counts = uniform_filter1d(weights, window, axis=0, mode="constant")
        for columns in scratch.blocks(*own.T.shape) if len(own) else ():  # a recording may last for days
            sums = uniform_filter1d(own[:, columns] * weights, window, axis=0, mode="constant")
            own[:, columns] -= sums / (counts + prior / window)

    utterances = speech.utterances
    thread_map(lambda rows: list(starmap(centre, utterances[rows])), batches(len(utterances), 64))
