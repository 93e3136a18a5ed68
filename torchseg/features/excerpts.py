"""Parts of a corpus as speech of their own, for the stages that cannot hold all of it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torchseg.features.speech import Speech
from torchseg.spans import Spans, runs

_LONGEST_REGION = 30.0  # seconds; bounds the memory of a search


class Excerpt:
    """Speech made of some regions of the whole, in order, each as an utterance. With no regions, it is the whole."""

    def __init__(self, whole: Speech, regions: Spans | None = None) -> None:
        self.is_whole, self._regions = regions is None, whole.utterances if regions is None else regions
        self._own, self.speech = Spans.adjacent(self._regions.lengths), whole
        if regions is not None:
            rows, owner = regions.rows(), whole.utterance_at(regions.start)
            self.speech = replace(
                whole,
                frames=whole.frames[rows],
                loudness=whole.loudness[rows],
                evidence=None if whole.evidence is None else whole.evidence[rows],
                ids=[whole.ids[index] for index in owner],
                speakers=whole.speakers[owner],
                offsets=whole.offsets[owner] + (regions.start - whole.utterances.start[owner]) / whole.frame_rate,
                utterances=self._own,
                stretches=self.inward(whole.stretches[self.holds(whole.stretches)]),
            )

    @classmethod
    def of(cls, whole: Speech, minutes: float, margin: float = 0.2) -> "Excerpt":
        """At most about so many minutes of speech, from regions that are spread evenly over the whole.

        Each region has `margin` seconds on either side of its speech.
        """
        frames = minutes * 60 * whole.frame_rate
        share = frames / whole.stretches.lengths.sum()
        if share >= 1 and len(whole.frames) < 2 * frames:
            return cls(whole)
        regions = regions_of(whole, margin)
        return cls(whole, regions[np.arange(len(regions)) * share % 1 < share])

    def holds(self, spans: Spans) -> np.ndarray:
        """Whether each of the whole's spans has its middle in the excerpt."""
        middles = (spans.start + spans.end) // 2
        return np.searchsorted(self._regions.start, middles, "right") > self._index(spans, self._regions)

    def inward(self, spans: Spans) -> Spans:
        """Map spans that the excerpt `holds` from the frames of the whole to its own, clipped to their regions."""
        return self._moved(spans, self._regions, self._own)

    def outward(self, spans: Spans) -> Spans:
        return self._moved(spans, self._own, self._regions)

    def _moved(self, spans: Spans, source: Spans, target: Spans) -> Spans:
        index = self._index(spans, source)
        inside = Spans(np.maximum(spans.start, source.start[index]), np.minimum(spans.end, source.end[index]))
        return inside.shifted(target.start[index] - source.start[index])

    @staticmethod
    def _index(spans: Spans, regions: Spans) -> np.ndarray:
        return np.searchsorted(regions.end, (spans.start + spans.end) // 2, "right")


def in_excerpts(whole: Speech, minutes: float, margin: float) -> Iterator[Excerpt]:
    """All the speech, as excerpts of about so many minutes. A speaker is divided only if one excerpt is too small."""
    frames = round(minutes * 60 * whole.frame_rate)
    if len(whole.frames) <= 2 * frames:
        yield Excerpt(whole)
        return
    regions = regions_of(whole, margin)
    order = np.argsort(speakers := whole.speaker_at(regions.start), kind="stable")
    groups, before = runs(speakers[order]), np.cumsum(regions.lengths[order]) - regions.lengths[order]
    first = np.repeat(before[groups.start], groups.lengths)
    for start, stop in runs(first // frames + (before - first) // frames):
        yield Excerpt(whole, regions[np.sort(order[start:stop])])


def regions_of(speech: Speech, margin: float) -> Spans:
    """The stretches of speech with `margin` seconds on either side, joined where they then touch."""
    rate = speech.frame_rate * speech.pace
    frames, regions, spoken_until = round(margin * rate), list[list[int]](), 0
    bounds = speech.utterances[speech.utterance_at(speech.stretches.start)]
    for (start, end), (first, last) in zip(speech.stretches, bounds, strict=True):
        wide = [max(start - frames, first), min(end + frames, last)]
        if regions and wide[0] < regions[-1][1]:
            if wide[1] - regions[-1][0] <= _LONGEST_REGION * rate:
                wide[0] = regions.pop()[0]
            else:
                wide[0] = regions[-1][1] = (spoken_until + start) // 2
        regions.append(wide)
        spoken_until = end
    return Spans(*np.array(regions, np.int64).reshape(-1, 2).T)
