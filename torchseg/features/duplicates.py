"""Finding one take that is in a corpus twice, such as a recorder's mix beside its tracks."""

import logging

import numpy as np

from torchseg._support.text import counted, some_of
from torchseg.corpus import Corpus
from torchseg.features.speech import Speech
from torchseg.spans import batches

log = logging.getLogger(__name__)
# These decide only which files get a warning.
_POINTS, _STEP_SECONDS = 400, 0.02  # of each utterance's loudness, from where its speech begins
_RANGE_DB = 30.0  # below the peak, copies may differ by their noise
_SLACK_SECONDS = 0.25  # by which their lengths may differ
_ALIKE, _ALIKE_IF_SHORT, _SHORT_SECONDS = 0.9, 0.995, 3.0  # correlations; one speaker says one word much alike
_AT_ONCE = 1024  # utterances; each is compared with at least so many of the next longer ones


def warn_of_duplicates(speech: Speech, corpus: Corpus) -> None:
    """Its words would count twice, and each would be its own nearest neighbour."""
    utterances = corpus.by_id()
    pairs = [(utterances[speech.ids[a]], utterances[speech.ids[b]]) for a, b in duplicates(speech)]
    if names := list(dict.fromkeys(f"{a.path} and {b.path}" for a, b in pairs if a.path != b.path)):
        message = "Found %s of files with the same sound, whose words will count twice; remove one of each: %s"
        log.warning(message, counted(len(names), "pair"), some_of(names))


def duplicates(speech: Speech) -> list[tuple[int, int]]:
    """Pairs of utterances that are as long, and whose loudness rises and falls alike."""
    spoken, first = np.unique(speech.utterance_at(speech.stretches.start), return_index=True)
    seconds = np.add.reduceat(speech.stretches.lengths, first) / speech.frame_rate if len(first) else first
    lengths = speech.utterances.lengths[spoken] / speech.frame_rate
    order, found = np.argsort(lengths, kind="stable"), []
    for batch in batches(len(order), _AT_ONCE):
        rows = order[batch.start : batch.stop + _AT_ONCE]
        changes = _changes(speech, speech.stretches.start[first[rows]], speech.utterances.end[spoken[rows]])
        needed = np.where(seconds[rows] < _SHORT_SECONDS, _ALIKE_IF_SHORT, _ALIKE)
        alike = (changes[:_AT_ONCE] @ changes.T > needed) & (
            lengths[rows] - lengths[rows[:_AT_ONCE], None] < _SLACK_SECONDS
        )
        found += np.sort(spoken[rows[np.argwhere(np.triu(alike, 1))]], 1).tolist()
    return sorted((a, b) for a, b in found)


def _changes(speech: Speech, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """(utterance, point) unit vectors. Each change is over two steps, so that a shift by a frame matters little."""
    frames = start[:, None] + np.rint(np.arange(_POINTS) * _STEP_SECONDS * speech.frame_rate).astype(np.int64)
    levels = speech.loudness[np.minimum(frames, end[:, None] - 1)]
    levels = np.maximum(levels, levels.max(1, keepdims=True) - _RANGE_DB)
    changes = levels[:, 2:] - levels[:, :-2]
    return changes / (np.linalg.norm(changes, axis=1, keepdims=True) + 1e-9)
