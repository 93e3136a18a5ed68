"""The estimate of time and memory that is logged before the first stage."""

import logging

import psutil

from torchseg.features import Speech
from torchseg.features.amount import speech_minutes
from torchseg.stages.base import Stage
from torchseg.stages.reporting import CostEstimate

log = logging.getLogger(__name__)


def announce(stages: dict[str, Stage], speech: Speech) -> None:
    """Log the stages' estimated time and memory. The rounds are left out, since they measure their own later.

    A lack of memory is only a warning, because the estimates were measured on another corpus.
    """
    hours = speech_minutes(speech) / 60
    estimates = {name: stage.outlook(hours, speech.cepstral) for name, stage in stages.items()}
    estimates["results"] = CostEstimate(0.1 + 0.1 * hours, 1.4 + 0.08 * hours)
    known = {name: own for name, own in estimates.items() if own}
    parts = [f"{name} {own.minutes:.0f}" for name, own in known.items() if own.minutes >= 1]
    minutes, gigabytes = sum(own.minutes for own in known.values()), max(own.gigabytes for own in known.values())
    time = f"about {minutes:.0f} min on one core ({', '.join(parts)})" if parts else "a few minutes at most"
    others = ", ".join(name for name in stages if name not in known)
    log.info("Besides the %s, expect %.1f GB of memory and %s", others, gigabytes, time)
    if gigabytes > (room := (psutil.virtual_memory().available + psutil.Process().memory_info().rss) / 1e9):
        log.warning("Only %.1f GB of memory is free, so the run may be killed; it can be resumed with more", room)
