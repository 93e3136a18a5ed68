"""A network that makes the same sound alike in every voice."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, normalize

from torchseg._support import scratch
from torchseg._support.optimising import optimise
from torchseg.embedders.base import numpy_random
from torchseg.errors import require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.features.excerpts import Excerpt
from torchseg.features.speaking_rate import at_pace
from torchseg.features.vtln import warp_matrices
from torchseg.spans import batches
from torchseg.stages.boundaries.windows import windows_around
from torchseg.stages.frames.pairs import matching_frames
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate

_FRAME_RATE = 50  # of the learned frames
_MINUTES = 300.0  # of speech that is learned from, at most; more would give more pairs than the steps can use
_FIRST_CEPSTRA = 13  # by which the first round matches; the others say more about the speaker
_CEPSTRA = 0.7  # their weight beside the learned frames; they keep the detail that tells words apart in one voice
_BATCH, _TEMPERATURE = 384, 0.1
_SECONDS_PER_STEP, _LEAST_STEPS = 5.5, 60  # of speech, in a round
_DECAY = 0.8  # a cepstrum's spread falls with about this power of its order


class LearnedFrames(Preparation):
    """Puts a network's frames before the cepstra, at 50 a second. Other features are passed on.

    In each round, fragments are matched across speakers by the current frames. The network then learns to tell the
    frames that DTW pairs from all others, under random warps of the vocal tract and changes of the channel.

    Args:
        rounds: of matching and training.
        steps: batches in a round, at most; a small corpus gets fewer, or its pairs are learned by heart.
        context: seconds that the network sees on either side.
        hidden: units in each of its three hidden layers.
        dim: of its output.
        noise: standard deviation of the noise on its input: once for each window, as from a channel, and each frame.
    """

    mean: Tensor
    scale: Tensor

    def __init__(
        self,
        rounds: int = 4,
        steps: int = 900,
        context: float = 0.04,
        hidden: int = 256,
        dim: int = 48,
        noise: float = 0.3,
    ) -> None:
        super().__init__("mean", "scale")
        require_positive(rounds=rounds, steps=steps, context=context, hidden=hidden, dim=dim)
        require_non_negative(noise=noise)
        self.rounds, self.steps, self.context, self.noise = rounds, steps, context, noise
        self.hidden, self.dim = hidden, dim
        self.network = nn.Sequential()

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        used = cepstral * min(hours, _MINUTES / 60)
        return CostEstimate(0.28 * self.rounds * used, 1.2 + 0.4 * used)

    def fit(self, speech: Speech, report: Reporter) -> None:
        if not speech.cepstral:
            return
        self._build()
        speech = Excerpt.of(speech, _MINUTES).speech
        coarse, sources = _coarser(speech)
        self.network(windows_around(speech, sources[:1], self.context))  # gives the lazy layer its shape
        rounds = report.rounds(self, self.rounds, "Learning frames")
        current = coarse.frames[:, :_FIRST_CEPSTRA].contiguous()
        if len(self.mean):  # it was resumed
            current = (self._unit_frames(speech, sources) - self.mean) * self.scale
        for _ in rounds:
            self._train(speech, sources[matching_frames(replace(coarse, frames=current), numpy_random())], report)
            spoken = (learned := self._unit_frames(speech, sources))[coarse.stretches.rows()]
            self.mean, self.scale = spoken.mean(0), spoken.var(0).mean().add(1e-12).rsqrt()
            current = (learned - self.mean) * self.scale

    def forward(self, speech: Speech) -> Speech:
        if not speech.cepstral:
            return speech
        coarse, sources = _coarser(speech)

        def within(block: slice) -> Tensor:
            learned = (self._unit_frames(speech, sources[block]) - self.mean) * self.scale
            return torch.cat([learned, _CEPSTRA * coarse.frames[block]], 1)

        frames = scratch.joined(map(within, batches(len(sources), 2**16)))
        return replace(coarse, frames=frames, cepstral=False)

    def restore(self, state: dict[str, Tensor]) -> None:
        if len(state["mean"]):
            self._build()
        super().restore(state)

    def _build(self) -> None:
        self.network = nn.Sequential(nn.Flatten(), nn.LazyLinear(self.hidden))
        for size in (self.hidden, self.hidden, self.dim):
            self.network.extend([nn.ReLU(), nn.Linear(self.hidden, size)])

    def _train(self, speech: Speech, pairs: Tensor, report: Reporter) -> None:
        size = speech.frames.shape[1]
        spreads = (1 + torch.arange(size)) ** -_DECAY  # warps act on cepstra as they were before standardising
        warps = (spreads[:, None] * warp_matrices(size) / spreads)[2:-2]

        def loss() -> Tensor:
            windows = windows_around(speech, pairs[torch.randint(len(pairs), (_BATCH,))].T.flatten(), self.context)
            warped = windows @ warps[torch.randint(len(warps), (len(windows),))]
            noise = torch.randn(len(windows), 1, size) + torch.randn_like(warped)
            ours, theirs = normalize(self.network(warped + self.noise * noise)).chunk(2)
            return cross_entropy(ours @ theirs.T / _TEMPERATURE, torch.arange(_BATCH))

        earned = round(speech.stretches.lengths.sum() / speech.frame_rate / _SECONDS_PER_STEP)
        optimise(self.network, loss, min(self.steps, max(earned, _LEAST_STEPS)), report.loss)

    @torch.no_grad()
    def _unit_frames(self, speech: Speech, centres: Tensor) -> Tensor:
        parts = (windows_around(speech, centres[batch], self.context) for batch in batches(len(centres), 8192))
        return torch.cat([normalize(self.network(part)) for part in parts])


def _coarser(speech: Speech) -> tuple[Speech, Tensor]:
    """The speech at about `_FRAME_RATE`, and for each of its frames the middle one of those that it came from."""
    stride = max(1, round(speech.frame_rate * speech.pace / _FRAME_RATE))
    coarse = replace(at_pace(speech, stride), pace=speech.pace)
    shifts = speech.utterances.start - stride * coarse.utterances.start
    firsts = stride * np.arange(len(coarse.frames)) + np.repeat(shifts, coarse.utterances.lengths)
    if speech.evidence is not None:
        nearby = (firsts[:, None] + np.arange(stride) - stride // 2).clip(0)
        coarse = replace(coarse, evidence=speech.evidence[nearby].max(1))
    return coarse, torch.from_numpy(firsts + stride // 2)
