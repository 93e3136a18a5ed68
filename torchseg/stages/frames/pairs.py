"""Pairs of frames that are probably the same sound, from fragments that match."""

from dataclasses import dataclass

import numpy as np
from torch.nn.functional import normalize

from torchseg._support.compiled import Array, kernel
from torchseg._support.compiled.simd import dot_rows
from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg._support.threads import thread_map
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.spans import Spans, batches
from torchseg.stages.boundaries.predictability import peaks_of_change


@dataclass(frozen=True)
class PairSettings(Settings):
    """Fragments of one group of speakers are matched with those of the others, and DTW pairs their frames.

    Args:
        duration: seconds in a fragment, which must be long enough for a match to be no accident.
        max_queries: fragments of each group for which matches are sought.
        any_speaker: further queries, as a share of those, whose matches may be of the same speaker.
        candidates: the nearest fragments that are aligned with each query.
        kept: the share of the queries, those with the best matches, whose frames are paired.
        step_penalty: the cost of a step off the diagonal in DTW, in units of cosine.
        slices: how fragments are embedded, to find the candidates.
    """

    duration: float = positive(0.34)
    max_queries: int = positive(40_000)
    any_speaker: float = share(0.3)
    candidates: int = positive(3)
    kept: float = share(0.3)
    step_penalty: float = non_negative(0.1)
    slices: SliceSettings = SliceSettings(count=6, dim=64, whitening=0.5)


def matching_frames(speech: Speech, settings: PairSettings, random: np.random.Generator) -> np.ndarray:
    """(pair, 2) rows of the frames, mostly across speakers."""
    length, starts = max(1, round(settings.duration * speech.frame_rate * speech.pace)), peaks_of_change(speech)
    stretch = np.searchsorted(speech.stretches.end, starts, "right")
    starts = starts[starts + length // 2 <= speech.stretches.end[stretch]]
    starts = starts[starts + length <= len(speech.frames)]
    require(len(starts) >= 8, "too little speech to learn frames from")
    fragments = Spans(starts, starts + length)
    vectors = Slices(settings.slices).fit_transform(speech.frames, fragments)
    unit, pairs = normalize(speech.frames).numpy(), []

    # Alternating blocks of time give two groups even if there is only one speaker.
    by_time = np.arange(len(starts)) * min(len(starts) // 4, 200) // len(starts) % 2
    for sides, portion in ((_two_groups(speech.speaker_at(starts), random), 1), (by_time, settings.any_speaker)):
        for side in (0, 1) if sides.any() else ():
            own, others = random.permutation(np.flatnonzero(sides == side)), np.flatnonzero(sides != side)
            own = own[: 1 + int(portion * min(len(own), settings.max_queries))]
            found = others[NeighbourIndex(vectors[others]).nearest(vectors[own], settings.candidates).rows]
            partners, similarity = _aligned(unit, starts[own], starts[found], length, settings.step_penalty)
            good = similarity >= np.quantile(similarity, 1 - settings.kept)
            pairs.append(np.stack([fragments[own[good]].rows(), partners[good].ravel()], 1))
    return np.concatenate(pairs)


def _two_groups(speakers: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """0 or 1 for each fragment, so that no speaker is in both groups, and they are about equal."""
    sizes, groups, totals = np.bincount(speakers), np.zeros(speakers.max() + 1, np.int64), [0, 0]
    for speaker in np.argsort(-sizes * random.uniform(0.5, 1, len(sizes))):
        groups[speaker] = group = int(totals[1] < totals[0])
        totals[group] += sizes[speaker]
    return groups[speakers]


def _aligned(unit: Array, starts: Array, candidates: Array, length: int, step_penalty: float) -> list[Array]:
    parts = thread_map(
        lambda rows: align(unit, starts[rows], candidates[rows], length, step_penalty), batches(len(starts), 2048)
    )
    return [np.concatenate(own) for own in zip(*parts, strict=True)]


@kernel
def align(unit: Array, starts: Array, candidates: Array, length: int, step_penalty: float) -> tuple[Array, Array]:
    """For each fragment, the frames of its best candidate that DTW pairs with its own, and their mean similarity.

    For each frame of the fragment, the candidate advances by 0, 1 or 2 frames. Both of its ends are free.
    """
    partners, best = np.empty((len(starts), length), np.int64), np.full(len(starts), -np.inf)
    totals, steps = np.full((length, length), -np.inf), np.zeros((length, length), np.int64)
    for row in range(len(starts)):
        for other in candidates[row]:
            for i in range(length):
                for j in range(max(i - length // 4, 0), min(i + length // 4 + 1, length)):
                    before = -np.inf if i else 0.0
                    for step in range(min(3, j + 1) if i else 0):
                        total = totals[i - 1, j - step] - step_penalty * (step != 1)
                        if total > before:
                            before, steps[i, j] = total, step
                    totals[i, j] = before + dot_rows(unit, starts[row] + i, unit, other + j)
            at = totals[-1].argmax()
            if totals[-1, at] > best[row]:
                best[row] = totals[-1, at]
                for i in range(length - 1, -1, -1):
                    partners[row, i] = other + at
                    at -= steps[i, at]
    return partners, best / length
