"""Where speech really begins and ends beside a pause."""

import logging
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from torchseg._support.compiled import Array, kernel
from torchseg._support.devices import device_map, placed
from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg.errors import require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.spans import Spans, runs
from torchseg.stages.context import State
from torchseg.stages.preparation import Preparation, Reporter
from torchseg.stages.reporting import CostEstimate

log = logging.getLogger(__name__)


class StretchEdges(Preparation):
    """Trims echoes, breaths and the detector's margins off the stretches, and divides them at pauses that it missed.

    A small network learns to tell the stretches' frames from those just outside them. It cannot memorise the detector's
    errors, so it gives the frames at the edges to whichever they sound like. No stretch is dropped whole.

    Args:
        reach: seconds on either side of a stretch that are taken as examples of pauses.
        min_pauses: with fewer seconds of such examples, the stretches stay as they are.
        min_pause: seconds; a shorter pause inside a stretch, such as the closure of a stop, does not divide it.
        switch_cost: the log odds that each change between speech and pause costs.
        hidden: units in the network's hidden layer.
        steps: batches that it is trained on.
        optimiser: how it is trained.
    """

    def __init__(
        self,
        *,
        reach: float = 0.3,
        min_pauses: float = 30.0,
        min_pause: float = 0.08,
        switch_cost: float = 5.0,
        hidden: int = 64,
        steps: int = 300,
        optimiser: OptimiserSettings = OptimiserSettings(batch_size=512),
    ) -> None:
        super().__init__()
        require_positive(reach=reach, min_pauses=min_pauses, hidden=hidden, steps=steps)
        require_non_negative(min_pause=min_pause, switch_cost=switch_cost)
        self.reach, self.min_pauses, self.min_pause, self.switch_cost = reach, min_pauses, min_pause, switch_cost
        self.hidden, self.steps, self.optimiser = hidden, steps, optimiser
        self.network = nn.Sequential()

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0.02 + 0.006 * hours, 0)

    def fit(self, speech: Speech, report: Reporter) -> None:
        stretches, reach = speech.stretches, round(self.reach * speech.frame_rate * speech.pace)
        own = speech.utterances[speech.utterance_at(stretches.start)]
        widened = Spans(np.maximum(stretches.start - reach, own.start), np.minimum(stretches.end + reach, own.end))
        kinds = torch.from_numpy(widened.rows_outside(stretches)), torch.from_numpy(stretches.rows())
        if len(kinds[0]) < self.min_pauses * speech.frame_rate:
            log.info("There are too few pauses to learn the edges of speech from")
            return
        self._build(speech.frames.shape[1])

        def loss(size: int) -> Tensor:
            rows = torch.cat([rows[torch.randint(len(rows), ((size + 1) // 2,))] for rows in kinds])
            is_speech = torch.arange(2.0, device=device).repeat_interleave(len(rows) // 2)
            return binary_cross_entropy_with_logits(self.network(speech.frames[rows].to(device))[:, 0], is_speech)

        with placed(self.network) as device:
            report.losses(optimise(self.network, loss, self.steps, self.optimiser))

    @torch.no_grad()
    def forward(self, speech: Speech) -> Speech:
        if not len(self.network):
            return speech
        with placed(self.network) as device:
            blocks = speech.frames.split(2**14)
            odds = torch.cat(device_map(lambda frames: self.network(frames.to(device))[:, 0].cpu(), blocks))
        shortest = self.min_pause * speech.frame_rate * speech.pace
        parts = [self._spoken(odds[start:end].numpy(), shortest).shifted(start) for start, end in speech.stretches]
        return replace(speech, stretches=Spans.joined(parts))

    def restore(self, state: State) -> None:
        if "network.0.weight" in state:
            self._build(state["network.0.weight"].shape[1])
        super().restore(state)

    def _build(self, features: int) -> None:
        self.network = nn.Sequential(nn.Linear(features, self.hidden), nn.ReLU(), nn.Linear(self.hidden, 1))

    def _spoken(self, odds: np.ndarray, shortest_pause: float) -> Spans:
        """The speech within one stretch."""
        is_speech = best_states(odds, self.switch_cost)
        pieces = runs(is_speech)
        if not len(pieces := pieces[is_speech[pieces.start]]):
            return Spans.adjacent(np.array([len(odds)]))
        apart = pieces.start[1:] - pieces.end[:-1] >= shortest_pause
        return Spans(pieces.start[np.r_[True, apart]], pieces.end[np.r_[apart, True]])


@kernel
def best_states(odds: Array, switch_cost: float) -> Array:
    """Whether each frame is speech, on the best path from a pause to a pause. `odds` are the log odds of speech."""
    came_from_speech, pause, speech = np.empty((len(odds), 2), np.bool_), 0.0, -np.inf
    for frame in range(len(odds)):
        came_from_speech[frame, 0], came_from_speech[frame, 1] = (
            speech - switch_cost > pause,
            speech >= pause - switch_cost,
        )
        pause, speech = max(pause, speech - switch_cost), max(speech, pause - switch_cost) + odds[frame]
    states, state = np.empty(len(odds), np.bool_), speech - switch_cost > pause
    for frame in range(len(odds) - 1, -1, -1):
        states[frame], state = state, came_from_speech[frame, int(state)]
    return states
