"""A network that makes the same sound alike in every voice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, normalize

from torchseg._support import scratch
from torchseg._support.arithmetic import mixed_precision
from torchseg._support.devices import device_map, placed
from torchseg._support.noise import Noise, numpy_random
from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg._support.settings import Settings, non_negative, positive
from torchseg.errors import require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.features.excerpts import Excerpt
from torchseg.features.speaking_rate import at_pace
from torchseg.features.vtln import WarpSettings, warp_matrices
from torchseg.spans import batches
from torchseg.stages.boundaries.windows import windows_around
from torchseg.stages.frames.pairs import PairSettings, matching_frames
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate


@dataclass(frozen=True)
class ContrastSettings(Settings):
    """The contrastive training of the network.

    Args:
        minutes: the most speech that is learned from; more would give more pairs than the batches can use.
        seconds_per_step: a round has one batch for so many seconds of speech, up to `steps`.
        min_steps: the fewest batches in a round, unless `steps` is lower.
        first_cepstra: the cepstra by which the first round matches; the others say more about the speaker.
        temperature: the temperature of the contrastive loss.
        warps: the random warps of the vocal tract.
        cepstral_decay: a cepstrum's spread falls with this power of its order, which the warps must allow for.
    """

    minutes: float = positive(300.0)
    seconds_per_step: float = positive(5.5)
    min_steps: int = positive(60)
    first_cepstra: int = positive(13)
    temperature: float = positive(0.1)
    warps: WarpSettings = WarpSettings(steps=4)
    cepstral_decay: float = non_negative(0.8)


class LearnedFrames(Preparation):
    """Puts a network's output before the cepstra in each frame. Other features are passed on.

    In each round, fragments are matched across speakers by the current frames. The network then learns to tell the
    frames that DTW pairs from all others, under random warps of the vocal tract and changes of the channel.

    Args:
        rounds: how often fragments are matched and the network is trained.
        steps: batches in a round, at most; a small corpus gets fewer, or its pairs are learned by heart.
        context: seconds that the network sees on either side.
        hidden: units in each of its three hidden layers.
        dim: the size of its output.
        noise: standard deviation of the noise on its input: once for each window, as from a channel, and each frame.
        frame_rate: learned frames per second, as nearly as a whole stride allows.
        cepstra: the weight of the cepstra beside the output. They keep detail that tells words apart in one voice.
        pairs: how matching frames are found.
        contrast: the data, the loss and the warps in training.
        optimiser: how the network is trained.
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
        *,
        frame_rate: float = 50.0,
        cepstra: float = 0.7,
        pairs: PairSettings = PairSettings(),
        contrast: ContrastSettings = ContrastSettings(),
        optimiser: OptimiserSettings = OptimiserSettings(batch_size=384),
    ) -> None:
        super().__init__("mean", "scale")
        require_positive(rounds=rounds, steps=steps, context=context, hidden=hidden, dim=dim, frame_rate=frame_rate)
        require_non_negative(noise=noise, cepstra=cepstra)
        self.rounds, self.steps, self.context, self.noise = rounds, steps, context, noise
        self.hidden, self.dim, self.frame_rate, self.cepstra = hidden, dim, frame_rate, cepstra
        self.pairs, self.contrast, self.optimiser = pairs, contrast, optimiser
        self.network = nn.Sequential()

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        used = cepstral * min(hours, self.contrast.minutes / 60)
        return CostEstimate(self.rounds * 0.2 * min(used, 1.4) + 0.015 * cepstral * hours, 1.2 + 0.4 * used)

    def fit(self, speech: Speech, report: Reporter) -> None:
        if not speech.cepstral:
            return
        self._build()
        speech = Excerpt.of(speech, self.contrast.minutes).speech
        coarse, sources = _coarser(speech, self.frame_rate)
        self._unit_frames(speech, sources[:1])  # gives the lazy layer its shape
        rounds = report.rounds(self, self.rounds, "Learning frames")
        current = coarse.frames[:, : self.contrast.first_cepstra].contiguous()
        if len(self.mean):  # it was resumed
            current = (self._unit_frames(speech, sources) - self.mean) * self.scale
        for _ in rounds:
            pairs = matching_frames(replace(coarse, frames=current), self.pairs, numpy_random())
            report.losses(self._train(speech, sources[pairs]))
            spoken = (learned := self._unit_frames(speech, sources))[coarse.stretches.rows()]
            self.mean, self.scale = spoken.mean(0), spoken.var(0).mean().add(1e-12).rsqrt()
            current = (learned - self.mean) * self.scale

    def forward(self, speech: Speech) -> Speech:
        if not speech.cepstral:
            return speech
        coarse, sources = _coarser(speech, self.frame_rate)

        def within(block: slice) -> Tensor:
            learned = (self._unit_frames(speech, sources[block]) - self.mean) * self.scale
            return torch.cat([learned, self.cepstra * coarse.frames[block]], 1)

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

    def _train(self, speech: Speech, pairs: Tensor) -> Iterator[float]:
        size, contrast, noise = speech.frames.shape[1], self.contrast, Noise()
        spreads = (1 + torch.arange(size)) ** -contrast.cepstral_decay  # warps act on cepstra before standardising
        warps = spreads[:, None] * warp_matrices(size, contrast.warps) / spreads

        def loss(count: int) -> Tensor:
            windows = windows_around(speech, pairs[torch.randint(len(pairs), (count,))].T.flatten(), self.context)
            warped = windows @ warps.index_select(0, torch.randint(len(warps), (len(windows),)))
            for shape in (warped.shape, (len(windows), 1, size)):
                warped.add_(noise.normal(*shape), alpha=self.noise)
            with mixed_precision(device):
                outputs = self.network(warped.to(device))
            ours, theirs = normalize(outputs.float()).chunk(2)
            return cross_entropy(ours / contrast.temperature @ theirs.T, torch.arange(count, device=device))

        steps = round(speech.stretches.lengths.sum() / speech.frame_rate / contrast.seconds_per_step)
        with placed(self.network) as device:
            yield from optimise(self.network, loss, min(self.steps, max(steps, contrast.min_steps)), self.optimiser)

    @torch.no_grad()
    def _unit_frames(self, speech: Speech, centres: Tensor) -> Tensor:
        def within(batch: slice) -> Tensor:
            with mixed_precision(device):
                outputs = self.network(windows_around(speech, centres[batch], self.context).to(device))
            return normalize(outputs.float()).cpu()

        with placed(self.network) as device:
            return torch.cat(device_map(within, batches(len(centres), 2048)))


def _coarser(speech: Speech, frame_rate: float) -> tuple[Speech, Tensor]:
    """The speech at about this frame rate, and for each new frame the middle one of the frames that it averages."""
    stride = max(1, round(speech.frame_rate * speech.pace / frame_rate))
    coarse = replace(at_pace(speech, stride), pace=speech.pace)
    shifts = speech.utterances.start - stride * coarse.utterances.start
    firsts = stride * np.arange(len(coarse.frames)) + np.repeat(shifts, coarse.utterances.lengths)
    if speech.evidence is not None:
        nearby = (firsts[:, None] + np.arange(stride) - stride // 2).clip(0)
        coarse = replace(coarse, evidence=speech.evidence[nearby].max(1))
    return coarse, torch.from_numpy(firsts + stride // 2)
