"""The estimate of time and memory that is logged before the first stage."""

import logging
import timeit

import numpy as np
import psutil
import torch

from torchseg._support.neighbours import NeighbourIndex
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.features import Speech
from torchseg.features.amount import speech_minutes
from torchseg.spans import Spans
from torchseg.stages.base import Stage
from torchseg.stages.reporting import CostEstimate

log = logging.getLogger(__name__)
_SAMPLE_SPANS, _SAMPLE_FEATURES = 2**14, 64
_USUAL_SECONDS = 0.125  # that the sample takes on the machine that the stages' estimates are for


def announce(stages: dict[str, Stage], speech: Speech) -> None:
    """Log the stages' estimated time and memory. The rounds are left out, since they measure their own later.

    A lack of memory is only a warning, because the estimates were measured on another corpus.
    """
    hours = speech_minutes(speech) / 60
    estimates = {name: stage.outlook(hours, speech.cepstral) for name, stage in stages.items()}
    estimates["results"] = CostEstimate(0.05 + 0.06 * hours, 1.4 + 0.08 * hours)
    known = {name: own for name, own in estimates.items() if own}
    minutes = {name: own.minutes for name, own in known.items()}
    gigabytes = max(own.gigabytes for own in known.values())
    if (total := sum(minutes.values())) >= 1:
        slowness = _sample_seconds() / _USUAL_SECONDS
        parts = [f"{name} {slowness * own:.0f}" for name, own in minutes.items() if slowness * own >= 1]
        time = f"about {max(slowness * total, 1):.0f} min" + f" ({', '.join(parts)})" * bool(parts)
    else:
        time = "a few minutes at most"
    others = ", ".join(name for name in stages if name not in known)
    log.info("Besides the %s, expect %.1f GB of memory and %s", others, gigabytes, time)
    if gigabytes > (room := (psutil.virtual_memory().available + psutil.Process().memory_info().rss) / 1e9):
        log.warning("Only %.1f GB of memory is free, so the run may be killed; it can be resumed with more", room)


def _sample_seconds() -> float:
    """The time of the stages' commonest work here: embedding spans, and finding their neighbours."""
    spans = Spans(np.arange(_SAMPLE_SPANS), np.arange(_SAMPLE_SPANS) + 12)
    frames = torch.randn(spans.end[-1], _SAMPLE_FEATURES, generator=torch.Generator().manual_seed(0))

    def work() -> None:
        NeighbourIndex(Slices(SliceSettings(dim=_SAMPLE_FEATURES)).fit_transform(frames, spans)).others(12)

    return min(timeit.repeat(work, repeat=3, number=1))  # the first may compile
