"""How much of the audio was taken for speech."""

import logging
from collections import defaultdict

import numpy as np

from torchseg._support.text import counted, some_of
from torchseg.corpus import Corpus
from torchseg.features.duplicates import warn_of_duplicates
from torchseg.features.speech import Speech

log = logging.getLogger(__name__)
# These decide only which files get a warning.
_LEAST_SHARE = 0.05  # of a file's time that should be speech
_LEAST_OF_MEDIAN = 0.25  # the same, relative to the median file's share
_MOST_SHARE, _LONG_SECONDS = 0.98, 60.0  # nobody speaks for so long with so few pauses
_LEAST_SECONDS = 10.0  # a shorter file may hold one word and much silence


def speech_minutes(speech: Speech) -> float:
    return float(speech.stretches.lengths.sum() / speech.frame_rate / 60)


def describe_speech(speech: Speech, corpus: Corpus) -> None:
    """Log the minutes, and name the files with none, or with suspiciously little or much."""
    spoken = np.bincount(speech.utterance_at(speech.stretches.start), speech.stretches.lengths, len(speech.ids))
    total = speech.utterances.lengths.sum() / speech.frame_rate / 60
    log.info("Took %.1f of the %.1f minutes for speech", speech_minutes(speech), total)
    if silent := [name for name, frames in zip(speech.ids, spoken, strict=True) if not frames]:
        log.warning("Found no speech in %s, and so no segments: %s", counted(len(silent), "utterance"), some_of(silent))

    warn_of_duplicates(speech, corpus)
    files, utterances = defaultdict[str, np.ndarray](lambda: np.zeros(3)), corpus.by_id()
    for name, frames in zip(speech.ids, spoken, strict=True):
        own = utterances[name]
        unbroken = own.duration * (own.duration > _LONG_SECONDS)  # a manifest may have cut the pauses out
        files[f"{own.path}{own.side}"] += frames / speech.frame_rate, own.duration, unbroken
    shares = {name: heard / length for name, (heard, length, _) in files.items() if heard and length >= _LEAST_SECONDS}
    least = max(_LEAST_SHARE, _LEAST_OF_MEDIAN * float(np.median([*shares.values()] or [0])))
    little = [name for name, share in shares.items() if share < least]
    much = [name for name, share in shares.items() if share > _MOST_SHARE and files[name][2]]
    for names, doubt in (
        (little, "little speech in %s: %s"),
        (much, "few pauses in %s, which may hold other sound: %s"),
    ):
        if names:
            listed = some_of([f"{name} ({shares[name]:.0%} speech)" for name in names])
            log.warning(f"Suspiciously {doubt}", counted(len(names), "file"), listed)
