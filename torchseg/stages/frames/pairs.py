"""Pairs of frames that are probably the same sound, from fragments that match."""

import numpy as np
from torch.nn.functional import normalize

from torchseg._support.compiled import Array, kernel
from torchseg._support.compiled.simd import dot_rows
from torchseg._support.neighbours import NeighbourIndex
from torchseg.embedders.slices import Slices
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.boundaries.predictability import peaks_of_change

_FRAGMENT = 0.34  # seconds; long enough for a match to be no accident
_QUERIES, _CANDIDATES, _KEPT = 40_000, 3, 0.3  # fragments of each side at most; matches aligned for each; share kept
_ANY_SPEAKER = 0.3  # as many queries again, relatively, may match the same speaker
_TOLL = 0.1  # for a step off the diagonal


def matching_frames(speech: Speech, random: np.random.Generator) -> np.ndarray:
    """(pair, 2) rows of the frames, mostly across speakers."""
    length, starts = round(_FRAGMENT * speech.frame_rate * speech.pace), peaks_of_change(speech)
    stretch = np.searchsorted(speech.stretches.end, starts, "right")
    starts = starts[starts + length // 2 <= speech.stretches.end[stretch]]
    starts = starts[starts + length <= len(speech.frames)]
    require(len(starts) >= 8, "too little speech to learn frames from")
    fragments = Spans(starts, starts + length)
    vectors = Slices(6, 64).fit(speech.frames, fragments)(speech.frames, fragments)
    unit, pairs = normalize(speech.frames).numpy(), []

    by_time = np.arange(len(starts)) * min(len(starts) // 4, 200) // len(starts) % 2
    for sides, share in ((_two_groups(speech.speaker_at(starts), random), 1), (by_time, _ANY_SPEAKER)):
        for side in (0, 1) if sides.any() else ():
            own, others = random.permutation(np.flatnonzero(sides == side)), np.flatnonzero(sides != side)
            own = own[: 1 + int(share * min(len(own), _QUERIES))]
            found = others[NeighbourIndex(vectors[others]).nearest(vectors[own], _CANDIDATES).rows]
            partners, similarity = align(unit, starts[own], starts[found], length)
            good = similarity >= np.quantile(similarity, 1 - _KEPT)
            pairs.append(np.stack([fragments[own[good]].rows(), partners[good].ravel()], 1))
    return np.concatenate(pairs)


def _two_groups(speakers: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """0 or 1 for each fragment, so that no speaker is in both groups, and they are about equal."""
    sizes, groups, totals = np.bincount(speakers), np.zeros(speakers.max() + 1, np.int64), [0, 0]
    for speaker in np.argsort(-sizes * random.uniform(0.5, 1, len(sizes))):
        groups[speaker] = group = int(totals[1] < totals[0])
        totals[group] += sizes[speaker]
    return groups[speakers]


@kernel
def align(unit: Array, starts: Array, candidates: Array, length: int) -> tuple[Array, Array]:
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
                        total = totals[i - 1, j - step] - _TOLL * (step != 1)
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
